import pytest

from tasks.common import folders


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(file.relative_to(folder)): file.read_text() for file in files}


@pytest.fixture
def target(tmp_path):
    (tmp_path / "day").mkdir()
    (tmp_path / "day" / "old").write_text("old")
    return tmp_path / "day"


def test_folder_is_replaced_as_a_whole(target):
    with folders.staging(target) as staged:
        (staged / "new").write_text("new")
        with folders.swapped_in(staged, target):
            pass
    assert contents(target.parent) == {"day/new": "new"}


def test_failure_after_the_swap_brings_the_former_back(target):
    with pytest.raises(RuntimeError), folders.staging(target) as staged:
        (staged / "new").write_text("new")
        with folders.swapped_in(staged, target):
            raise RuntimeError
    assert contents(target.parent) == {"day/old": "old"}


def test_kill_between_the_two_renames_is_undone(target):
    target.rename(target.with_name(".day.former"))
    target.with_name(".day.staged").mkdir()
    (target.with_name(".day.staged") / "new").write_text("new")
    folders.recover(target.parent)
    assert contents(target.parent) == {"day/old": "old"}
