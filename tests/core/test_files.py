import errno

import pytest

from rpo_opt import InputError
from rpo_opt.core.files import check_output, replacing


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "plan.json"
    path.write_text("old")
    return path


def write(path, failure=None):
    with replacing(path) as temporary:
        temporary.write_text("new")
        if failure:
            raise failure


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (RuntimeError(), RuntimeError),
        (OSError(errno.ENOSPC, "No space left on device"), InputError),
    ],
)
def test_a_failed_write_leaves_the_old_file_and_no_litter(old, failure, raised):
    with pytest.raises(raised):
        write(old, failure)
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


def test_a_write_follows_a_link_and_keeps_permissions(old):
    old.chmod(0o640)
    link = old.with_name("link.json")
    link.symlink_to(old)
    write(link)
    assert link.is_symlink()
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o640)


@pytest.mark.parametrize(
    ("name", "message"),
    [("missing/a.json", "Create it first"), (".", "is a folder"), ("a.txt", "End the name in .json")],
)
def test_an_unusable_output_is_refused_without_writing(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, [".json"])
    assert not list(tmp_path.iterdir())
