"""From the keys and ids that were named, through the project's links, to all that is theirs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from ssi.cells.spelling import counted, shown
from tasks.config import Config
from tasks.config.links import holders, join_order
from tasks.erasure import person_rows
from tasks.erasure.erasure_list import KEY, ErasureList, add, column_of
from tasks.erasure.id_holders import IdHolders

_LISTED = 10


@dataclass(frozen=True)
class Followed:
    shared: dict[str, int]  # how many of each id others have too
    doubts: tuple[str, ...]  # of records that may be theirs or someone else's
    warnings: tuple[str, ...]


@dataclass
class LinkedIds:
    """`histories` has each id's `person_rows.history_of`. Following extends `erased`."""

    erased: ErasureList
    config: Config
    histories: Mapping[str, pd.DataFrame]
    holdings: IdHolders

    def follow(self, keep: Collection[str]) -> Followed:
        config, erased = self.config, self.erased
        ids = [
            name
            for source in join_order(config.sources)
            for name in person_rows.ids_of(config, source)
        ]
        unsettled = {}
        for name in reversed(ids):
            if person_rows.changes_hands(config, name):
                unsettled[name] = self._follow_holders(name)
            else:
                person_rows.follow_up(erased, config, name, self.histories[name], is_whole=True)
        pending = {name: erased.undecided.pop(name, set()) for name in ids}
        # An id that goes may be the last use of another, which is joined to the same rows.
        while True:
            before = erased.digest()
            shared = {name: self._follow_down(name, pending[name], name in keep) for name in ids}
            if erased.digest() == before:
                break
        doubts = (self._doubt(name, keys) for name, keys in unsettled.items())
        return Followed(
            {name: count for name, count in shared.items() if count},
            tuple(filter(None, doubts)),
            tuple(warning for name in (config.key, *ids) for warning in self._other_roles(name)),
        )

    def _follow_holders(self, name: str) -> pd.Series:
        """A link that only they held is theirs. Of another, each record is its holder's then.

        Returns the keys whose holder is unknown.
        """
        erased, history = self.erased, self.histories[name]
        named, link = erased.named.get(name, set()), person_rows.link_to(self.config, name)
        is_theirs = self._among(history["id"], named)
        shown_here = set(erased.hashes(history.loc[is_theirs, "link"]))
        held = erased.held.get(name, set()) | shown_here
        others = history.loc[~is_theirs, "link"]
        contested = erased.contested.pop(name, set()) - shown_here
        contested |= set(erased.hashes(others[self._among(others, held)]))
        contested |= self._used_before(name, shown_here - contested)
        add(erased.contested, name, contested)
        add(erased.held, name, held)
        add(erased.named, column_of(self.config, link), held - contested)

        # Once their rows are gone, the join gives their records to the holder before them.
        lost = self._keys_behind(link, (contested & held) - shown_here)
        keys = self._keys_behind(link, contested & shown_here)
        if len(keys):
            holder = self.holdings.at_decision(keys)[name]
            is_their_record = self._among(holder, named)
            add(erased.named, KEY, erased.hashes(holder.index[is_their_record]))
            add(erased.spared, KEY, erased.hashes(holder[~is_their_record].dropna().index))
        if len(links := others[self._among(others, contested & shown_here)]):
            last = self.holdings.last(name, links).dropna()
            erased.held[name] -= set(erased.hashes(last.index[~self._among(last, named)]))
        return pd.concat([lost, keys])

    def _used_before(self, name: str, links: set[str]) -> set[str]:
        """Those of the links with a record that was decided before they had any holder."""
        link = person_rows.link_to(self.config, name)
        if link == self.config.key:
            return set()
        keys = self._keys_behind(link, links - self.erased.gone(link))
        if (keys := keys[~self._among(keys, self.erased.gone(KEY))]).empty:
            return set()
        ids = self.holdings.at_decision(keys)
        return links & set(self.erased.hashes(ids.loc[ids[name].isna(), link].dropna()))

    def _follow_down(self, name: str, pending: set[str], is_kept: bool) -> int:
        """Link the ids that only erased rows have. Returns how many of them others share."""
        erased, config = self.erased, self.config
        theirs = self.histories[name][self._is_theirs(name)]
        found = (set(erased.hashes(theirs["id"])) | pending) - erased.gone(name)
        shared = found & self._other_holders(name, theirs)
        for twin in person_rows.twins_of(config, name):
            others = self._in_use(twin)
            shared |= set(erased.hashes(others[self._among(others, found)].unique()))
        for held, links in erased.contested.items():
            if held in self.histories and person_rows.link_to(config, held) == name:
                shared |= found & links
        add(erased.kept, name, found if is_kept else ())
        staying = shared | (found & erased.kept.get(name, set()))
        add(erased.linked, name, found - staying)
        add(erased.spared, name, staying)
        return len(shared)

    def _other_holders(self, name: str, theirs: pd.DataFrame) -> set[str]:
        """Those who held an erased link only before or after its erased records were decided."""
        several = theirs[theirs["link"].duplicated(keep=False)]
        if several.empty or not person_rows.changes_hands(self.config, name):
            return set()
        link = person_rows.link_to(self.config, name)
        keys = self._keys_behind(link, set(self.erased.hashes(several["link"])))
        deciding = self.holdings.at_decision(keys)[name].dropna() if len(keys) else ()
        return set(self.erased.hashes(set(several["id"]) - set(deciding)))

    def _other_roles(self, name: str) -> list[str]:
        named = self.erased.named.get(column_of(self.config, name), ())
        return [
            f"In {counted(count, 'row')} of other people, {twin} is an erased {name}. That id "
            "stays there, and so does what published days took from its rows. To erase those "
            f"records too, use --by {twin}."
            for twin in person_rows.twins_of(self.config, name)
            if twin != name
            and named
            and (count := int(self._among(self._in_use(twin), named).sum()))
        ]

    def _doubt(self, name: str, keys: pd.Series) -> str | None:
        settled = self.erased.gone(KEY) | self.erased.spared.get(KEY, set())
        if not (doubted := sorted(set(keys[~self._among(keys, settled)]))):
            return None
        listed = ", ".join(map(shown, doubted[:_LISTED])) + (", …" if doubted[_LISTED:] else "")
        return (
            f"It cannot be settled whether {counted(len(doubted), 'record')} ({listed}) must be "
            f"erased: an erased {name} has had the {person_rows.link_to(self.config, name)}, and "
            "nothing stored says who had it at the decision. For each, run 'ssi erase KEY' if it "
            "is the erased person's, or add '--spare KEY' to 'ssi erase' if it is not."
        )

    def _keys_behind(self, name: str, hashes: set[str]) -> pd.Series:
        """The keys that any delivery led to one of these values of the key or of an id."""
        if not hashes:
            return pd.Series([], dtype="str")
        if name == self.config.key:
            return self.holdings.keys[self._among(self.holdings.keys, hashes)]
        history, link = self.histories[name], person_rows.link_to(self.config, name)
        links = history.loc[self._among(history["id"], hashes), "link"].drop_duplicates()
        if link == self.config.key:
            return links
        return self._keys_behind(link, set(self.erased.hashes(links)))

    def _in_use(self, name: str) -> pd.Series:
        """The values of the key or of an id in rows that stay."""
        if name == self.config.key:
            return self.holdings.keys[~self._among(self.holdings.keys, self.erased.gone(KEY))]
        return self.histories[name].loc[~self._is_theirs(name), "id"]

    def _is_theirs(self, name: str) -> pd.Series:
        source = holders(self.config.sources, "id")[name]
        links = person_rows.links_into(self.config, source)
        gone = set().union(*(self.erased.gone(column_of(self.config, link)) for link in links))
        return self._among(self.histories[name]["link"], gone)

    def _among(self, texts: pd.Series, hashes: Collection[str]) -> pd.Series:
        return pd.Series(self.erased.flags(pa.array(texts.astype("str")), hashes), texts.index)
