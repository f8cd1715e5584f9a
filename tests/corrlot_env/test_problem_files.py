import pytest
from hypothesis import given
from support import problem_of, systems

from corrlot_env import load_problem, save_problem

TYPED = """# Café
fixed_cost = 150
holding_cost = 1
penalty_cost = 20

[demand]
kind = "mvn"
mean = [15, 16, 15, 14, 11, 7, 6, 3]
cv = 0.2
rho = 0.25
"""


@given(problem=systems())
def test_a_saved_problem_loads_unchanged(tmp_path, problem):
    save_problem(problem, tmp_path / "p.toml", overwrite=True)
    assert load_problem(tmp_path / "p.toml") == problem


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_notepads_encodings_load(tmp_path, encoding):
    (tmp_path / "p.toml").write_bytes(TYPED.replace("\n", "\r\n").encode(encoding))
    assert load_problem(tmp_path / "p.toml") == load_problem("paper/LCY1-9")


@pytest.mark.parametrize("encoding", ["utf-16-be", "cp1252"])
def test_an_encoding_that_would_have_to_be_guessed_is_refused(tmp_path, encoding):
    (tmp_path / "p.toml").write_bytes(f"# é\n{TYPED}".encode(encoding))
    with pytest.raises(ValueError, match=r"line 1 .*save it as UTF-8"):
        load_problem(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("holding_cost", "holdingcost", "unknown key 'holdingcost'; did you mean 'holding_cost'"),
        ("rho", "roh", "did you mean 'rho'"),
        ("penalty_cost = 20", "", "'penalty_cost' is missing"),
        ('"mvn"', '"mvm"', "did you mean 'mvn'"),
        ("cv = 0.2", "cv = 0,2", "not valid TOML.*line 9"),
        ("cv = 0.2", "cv = nan", "cv must be finite"),
        ("cv = 0.2", "cv = 0.2\nlead_time = 1", r"belongs above the \[demand\] line"),
        ("# Café", "format = 2", "format 2 is newer"),
        ("= 150", '= "150"', "fixed_cost must be a number"),
        ("[15, 16,", "[15, true,", "mean must be a number"),
    ],
)
def test_a_mistake_in_a_file_is_named(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text(TYPED.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=f"p.toml: .*{message}"):
        load_problem(tmp_path / "p.toml")


def test_saving_keeps_an_existing_file(tmp_path):
    (tmp_path / "p.toml").write_text("mine")
    with pytest.raises(FileExistsError):
        save_problem(problem_of("mvn"), tmp_path / "p.toml")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(ValueError, match="did you mean 'paper/LCY1-9'"):
        load_problem("paper/lcy1-9")
