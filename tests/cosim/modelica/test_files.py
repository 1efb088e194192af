"""Finding a model and its libraries, however their files were saved."""

import pytest

from cosim.errors import InputError
from cosim.modelica import bundled, load, loads

LAG = 'model Lag "Verzögerung"\n  Real x(start = 2) "°C";\nequation\n  der(x) = -x;\nend Lag;\n'


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


@pytest.fixture
def library(tmp_path):
    return write(
        tmp_path / "libraries",
        {
            "Plant 1.2/package.mo": "package Plant constant Real k = 3; end Plant;",
            "Plant 1.2/Parts/package.mo": "within Plant; package Parts end Parts;",
            "Plant 1.2/Parts/Gain.mo": "within Plant.Parts; model Gain Real y = k; end Gain;",
            "Plant 1.2/Parts/Unfinished.mo": "within Plant.Parts; model Unfinished Real",
            "Plant 1.2/Whole.mo": "within Plant; model Whole Parts.Gain gain; end Whole;",
        },
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_and_line_end_reads_the_same(tmp_path, encoding):
    (path := tmp_path / "Lag.mo").write_bytes(LAG.replace("\n", "\r\n").encode(encoding))
    model = load(path)
    assert (model.description, model.variables["x"].description) == ("Verzögerung", "°C")
    assert model.dynamics().origins == ("Lag.mo:4",)


@pytest.mark.parametrize("broken", ["model x Real", "model x Real y y; end x;", "\0\1\2"])
def test_a_broken_neighbour_matters_only_if_it_is_used(tmp_path, broken):
    write(tmp_path, {"Lag.mo": LAG, "x.mo": broken, "User.mo": "model User x part; end User;"})
    assert load(tmp_path / "Lag.mo").states == ("x",)
    with pytest.raises(InputError, match=r"x\.mo"):
        load(tmp_path / "User.mo")


def test_a_neighbour_is_used_and_a_change_to_it_is_seen(tmp_path, read):
    for value in (1, 2):
        write(
            tmp_path, {"Top.mo": "model Top Part part; end Top;", "Part.mo": f"model Part Real y = {value}; end Part;"}
        )
        assert read(load(tmp_path / "Top.mo"), "part.y") == [value]


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("", None),
        ("", "Whole"),
        ("", "Plant.Whole"),
        ("package.mo", "Whole"),
        ("Whole.mo", None),
        ("Whole.mo", "Plant.Whole"),
    ],
)
def test_a_model_of_a_package_folder_is_found_by_any_of_its_names(library, read, path, name):
    model = load(library / "Plant 1.2" / path, name)
    assert (model.name, read(model, "gain.y")) == ("Plant.Whole", [3])


@pytest.mark.parametrize("folder", ["", "Plant 1.2"])
def test_modelicapath_holds_libraries(library, read, monkeypatch, folder):
    monkeypatch.setenv("MODELICAPATH", str(library / folder))
    assert read(loads("model M import Plant.Parts.*; Gain gain; end M;"), "gain.y") == [3]


def test_a_standard_library_on_modelicapath_takes_the_place_of_ours(tmp_path, read, monkeypatch):
    write(
        tmp_path,
        {"Modelica.mo": "package Modelica package Constants constant Real pi = 3; end Constants; end Modelica;"},
    )
    monkeypatch.setenv("MODELICAPATH", str(tmp_path))
    assert read(loads("model M Real y = Modelica.Constants.pi; end M;"), "y") == [3]


def test_an_error_in_a_library_names_its_file(library):
    write(library, {"Plant 1.2/Parts/Gain.mo": "within Plant.Parts;\nmodel Gain\n  Real y = kk;\nend Gain;"})
    with pytest.raises(InputError, match=r'Parts/Gain\.mo:3: "kk" is not defined'):
        load(library / "Plant 1.2", "Whole")


def test_bundled_libraries_serve_a_users_model(read):
    model = loads("model M Real T = Steam.Water.saturationTemperature(1e6); end M;")
    assert read(model, "T") == pytest.approx([453.036], abs=0.1)  # IAPWS-IF97
    with pytest.raises(InputError, match='Did you mean "Reactor"'):
        bundled("Reaktor")


def test_one_of_several_models_must_be_named_unless_it_uses_the_others():
    text = "package P model A Real x = 1; end A; model B A a; end B; partial model C end C; end P;"
    assert loads(text).name == "P.B"
    assert loads(text, "A").name == "P.A"
    with pytest.raises(InputError, match=r"several models.*P\.B, D"):
        loads(text + "model D end D;")
    with pytest.raises(InputError, match=r"P\.C is partial"):
        loads(text, "P.C")
    with pytest.raises(InputError, match=r'no model "P\.Bb"\. Did you mean "P\.B"'):
        loads(text, "P.Bb")


@pytest.mark.parametrize(
    ("text", "message"), [("", "no model here"), ("x = 1;", "syntax error"), ("model M", "M.mo:1")]
)
def test_a_file_with_no_model_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path, {"M.mo": text}) / "M.mo")
