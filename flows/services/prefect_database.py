"""Create or upgrade Prefect's database in the working folder, safely beside other servers."""

import asyncio
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock

DATABASE = Path("prefect.db")
# Exists while the database is being created, because an interrupted creation cannot resume.
UNFINISHED = Path("unfinished")
# Replaying all of Prefect's migrations doubles a first start, so the empty database is cached
# beside the compiled code, if that folder can be written.
BLANK = Path(__file__).parent / "__pycache__" / f"prefect-{version('prefect')}.db"


def prepare_database() -> None:
    with FileLock("migration.lock"):
        if UNFINISHED.exists() or not DATABASE.exists():
            _create()
        else:
            asyncio.run(_migrate())


def _create() -> None:
    UNFINISHED.touch()
    for part in Path().glob(f"{DATABASE}*"):
        part.unlink()
    try:
        shutil.copyfile(BLANK, DATABASE)
    except OSError:
        asyncio.run(_migrate())
        _keep_blank()
    UNFINISHED.unlink()


async def _migrate() -> None:
    from prefect.server.database import provide_database_interface

    database = provide_database_interface()
    await database.create_db()
    await (await database.engine()).dispose()


def _keep_blank() -> None:
    temporary = BLANK.with_suffix(f".{os.getpid()}")
    with suppress(OSError, sqlite3.Error), closing(sqlite3.connect(DATABASE)) as database:
        BLANK.parent.mkdir(exist_ok=True)
        database.execute("VACUUM INTO ?", [str(temporary)])
        temporary.replace(BLANK)
