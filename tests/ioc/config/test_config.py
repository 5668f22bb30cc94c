"""YAML configuration."""

import pytest

from ioc.config.loading import load_config
from ioc.config.schema import BUNDLED

TEXT = (BUNDLED / "nici.yaml").read_text() + "# r\u00e9glage\n"
SAVED = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "latin-1": TEXT.encode("latin-1"),
    "cr": TEXT.replace("\n", "\r").encode(),
    "tabs": TEXT.replace("  ", "\t").replace(": ", ":\t").encode(),
    "non-breaking spaces": TEXT.replace(" ", "\u00a0").encode(),
    "trailing commas": TEXT.replace("[1, 2]", "[1, 2,]").rstrip().encode(),
    "any case": TEXT.replace("prefix:", "PREFIX:")
    .replace("wiring:", "Wiring:")
    .replace("kind: aladdin", "Kind: Aladdin")
    .encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(tmp_path, form):
    (tmp_path / "mine.yaml").write_bytes(SAVED[form])
    assert load_config(str(tmp_path / "mine.yaml")) == load_config("nici")


def test_extends_merges_and_paths_count_from_the_file(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "extends: nici\ndata_dir: out\narrays: {A2: null, A1: {detector: {read_noise_e: 7}}}"
    )
    config = load_config(str(tmp_path / "mine.yaml"))
    detector = config.arrays["A1"].detector
    assert (list(config.arrays), config.data_dir) == (["A1"], tmp_path / "out")
    assert (detector.read_noise_e, detector.gain_e_per_adu) == (7, 4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("extends: nici\narrays:\n\tA1: {}\n  A2: null", ":4: .* both tabs and spaces"),
        ("extends: NICI\nprefx: X", r"prefx: unknown key; did you mean prefix\?"),
        (
            "extends: nici\narrays: {A1: {detector: {gain_e_per_adu: -1}}}",
            "arrays.A1.detector.gain_e_per_adu: .* greater than 0",
        ),
        ("extends: nici\narrays: {A1: {detector: {read_noise_e: .nan}}}", "finite"),
        (
            "extends: nici\narrays: {A1: {biases: {VDDUC: {volts: -3.2}}}}",
            "must stay below VDETCOM",
        ),
        (
            "extends: nici\narrays: {A1: {pixelserver: 'tcp://pixels.invalid:5610'}}",
            "needs CURVE keys",
        ),
        ("extends: nici\nheader: {BITPIX: 8}", "follows from the data"),
        ("extends: nici\naccess: {write: [everyone]}", "access.write.0"),
        ("extends: nici\nformat: 2", "format"),
        ("extends: mine.yaml", "in a circle"),
        ("extends: gmos", "neither a file nor a bundled instrument"),
        ("name: a\nname: b", "mine.yaml:2: name is given twice"),
        ("name: [a\n", "mine.yaml:2: "),
        ("name: !!python/name:os.getcwd", "mine.yaml:1: "),
        ("a: &a [*a]", "exceeds the limit"),
        ("", "expected keys and values"),
    ],
)
def test_mistakes_are_named(tmp_path, text, cause):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(ValueError, match=cause):
        load_config(str(tmp_path / "mine.yaml"))


def test_an_array_can_be_like_an_earlier_one(tmp_path):
    def arrays(text):
        (tmp_path / "mine.yaml").write_text(f"extends: lsst-e2v\narrays: {text}")
        return load_config(str(tmp_path / "mine.yaml")).arrays

    first, second = arrays("{A1: {slot: S11}, B: {like: A1, stream: guider}}").values()
    assert second == first.model_copy(update={"slot": "", "stream": "guider"})
    for text in ("{B: {like: B}}", "{B: {like: C}, C: {like: A1}}", "{B: {like: A7}}"):
        with pytest.raises(ValueError, match=r"arrays\.B\.like must name"):
            arrays(text)
