"""Follow the joins in ssi.yaml from the keys and ids that were named to all their other ids."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from ssi.cells.spelling import counted, shown
from tasks.config import Config
from tasks.config.links import holders, join_order
from tasks.erasure import person_rows
from tasks.erasure.erasure_list import ErasureList, add
from tasks.erasure.id_holders import IdHolders
from tasks.erasure.links import KEY, changes_hands, column_of, ids_of, link_to, links_into, twins_of

_LISTED = 10


@dataclass(frozen=True)
class Followed:
    shared: dict[str, int]  # how many of each id others have too
    doubts: tuple[str, ...]  # messages about records that may be theirs or someone else's
    warnings: tuple[str, ...]
    unknowns: tuple[str, ...] = ()  # warnings about rows whose owner cannot be known


@dataclass
class LinkedIds:
    """Adds to `erased` the ids that are theirs. `histories` has each id's `history_of`."""

    erased: ErasureList
    config: Config
    histories: Mapping[str, pd.DataFrame]
    id_holders: IdHolders

    def follow(self, keep: Collection[str]) -> Followed:
        config, erased = self.config, self.erased
        ids = [name for source in join_order(config.sources) for name in ids_of(config, source)]
        unsettled = {}
        for name in reversed(ids):
            if changes_hands(config, name):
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
        """Name what a client held, when accounts change hands. Returns the keys of unknown holder.

        An account that only they held is theirs. On any other, each record belongs to whoever held
        the account when the record was decided.
        """
        erased, history = self.erased, self.histories[name]
        named, link = erased.named.get(name, set()), link_to(self.config, name)
        is_theirs = self._among(history["id"], named)
        in_history = set(erased.hashes(history.loc[is_theirs, "link"]))
        held = erased.held.get(name, set()) | in_history
        others = history.loc[~is_theirs, "link"]
        contested = erased.contested.pop(name, set()) - in_history
        contested |= set(erased.hashes(others[self._among(others, held)]))
        contested |= self._used_before(name, in_history - contested)
        add(erased.contested, name, contested)
        add(erased.held, name, held)
        add(erased.named, column_of(self.config, link), held - contested)

        # Once their rows are gone, the join gives their records to the holder before them.
        lost = self._keys_behind(link, (contested & held) - in_history)
        keys = self._keys_behind(link, contested & in_history)
        if len(keys):
            holder = self.id_holders.at_decision(keys)[name]
            is_their_record = self._among(holder, named)
            add(erased.named, KEY, erased.hashes(holder.index[is_their_record]))
            add(erased.spared, KEY, erased.hashes(holder[~is_their_record].dropna().index))
        if len(links := others[self._among(others, contested & in_history)]):
            last = self.id_holders.last(name, links).dropna()
            erased.held[name] -= set(erased.hashes(last.index[~self._among(last, named)]))
        return pd.concat([lost, keys])

    def _used_before(self, name: str, links: set[str]) -> set[str]:
        """The links that have a record that was decided before they had any holder."""
        link = link_to(self.config, name)
        if link == self.config.key:
            return set()
        keys = self._keys_behind(link, links - self.erased.gone(link))
        if (keys := keys[~self._among(keys, self.erased.gone(KEY))]).empty:
            return set()
        ids = self.id_holders.at_decision(keys)
        return links & set(self.erased.hashes(ids.loc[ids[name].isna(), link].dropna()))

    def _follow_down(self, name: str, pending: set[str], is_kept: bool) -> int:
        """Link the ids that only erased rows have. Returns how many of them others share."""
        erased, config = self.erased, self.config
        theirs = self.histories[name][self._is_theirs(name)]
        candidates = (set(erased.hashes(theirs["id"])) | pending) - erased.gone(name)
        shared = candidates & self._other_holders(name, theirs)
        for twin in twins_of(config, name):
            others = self._in_use(twin)
            shared |= set(erased.hashes(others[self._among(others, candidates)].unique()))
        for held, links in erased.contested.items():
            if held in self.histories and link_to(config, held) == name:
                shared |= candidates & links
        add(erased.kept, name, candidates if is_kept else ())
        staying = shared | (candidates & erased.kept.get(name, set()))
        add(erased.linked, name, candidates - staying)
        add(erased.spared, name, staying)
        return len(shared)

    def _other_holders(self, name: str, theirs: pd.DataFrame) -> set[str]:
        """The ids that held an erased link only before or after its records were decided."""
        several = theirs[theirs["link"].duplicated(keep=False)]
        if several.empty or not changes_hands(self.config, name):
            return set()
        link = link_to(self.config, name)
        keys = self._keys_behind(link, set(self.erased.hashes(several["link"])))
        deciding = self.id_holders.at_decision(keys)[name].dropna() if len(keys) else ()
        return set(self.erased.hashes(set(several["id"]) - set(deciding)))

    def _other_roles(self, name: str) -> list[str]:
        """Warn of other people's rows that have an erased id in another role, as a guarantor."""
        named = self.erased.named.get(column_of(self.config, name), ())
        return [
            f"In {counted(count, 'row')} of other people, {twin} is an erased {name}. That id "
            "stays there, and so does what published days took from its rows. To erase those "
            f"records too, use --by {twin}."
            for twin in twins_of(self.config, name)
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
            f"erased: an erased {name} has had the {link_to(self.config, name)}, and "
            "nothing stored says who had it at the decision. For each, run 'ssi erase KEY' if it "
            "is the erased person's, or add '--spare KEY' to 'ssi erase' if it is not."
        )

    def _keys_behind(self, name: str, hashes: set[str]) -> pd.Series:
        """The keys that any delivery links to one of these values of the key or of an id."""
        if not hashes:
            return pd.Series([], dtype="str")
        if name == self.config.key:
            return self.id_holders.keys[self._among(self.id_holders.keys, hashes)]
        history, link = self.histories[name], link_to(self.config, name)
        links = history.loc[self._among(history["id"], hashes), "link"].drop_duplicates()
        if link == self.config.key:
            return links
        return self._keys_behind(link, set(self.erased.hashes(links)))

    def _in_use(self, name: str) -> pd.Series:
        """The values of the key or of an id in rows that stay."""
        if name == self.config.key:
            return self.id_holders.keys[~self._among(self.id_holders.keys, self.erased.gone(KEY))]
        return self.histories[name].loc[~self._is_theirs(name), "id"]

    def _is_theirs(self, name: str) -> pd.Series:
        source = holders(self.config.sources, "id")[name]
        links = links_into(self.config, source)
        gone = set().union(*(self.erased.gone(column_of(self.config, link)) for link in links))
        return self._among(self.histories[name]["link"], gone)

    def _among(self, texts: pd.Series, hashes: Collection[str]) -> pd.Series:
        return pd.Series(self.erased.flags(pa.array(texts.astype("str")), hashes), texts.index)
