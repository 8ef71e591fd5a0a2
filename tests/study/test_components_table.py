import pytest

from mne_icaplus.study._decisions import ComponentsTable
from mne_icaplus.study._sheet import tsv_bytes

LABELS = ["eog", "other", "other", "muscle"]
TABLE = (
    "component\tstatus\tic_type\n"
    "0\tbad\teog\n1\tgood\tother\n2\tbad\tbrain\n3\tbad\tmuscle\n"
)


def read(tmp_path, content):
    path = tmp_path / "a_components.tsv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return ComponentsTable(path, LABELS).decisions


SAVED = pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.replace("0", "0.00E+00").replace("2", "2e0").replace("3", "3,00E+00"),
        TABLE.replace("1", "+1").replace("2", "20E-01").replace("3", "'3"),
        TABLE.replace("\teog", "").replace("\tmuscle", "\tmuscle\ta note"),
        *(
            TABLE.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")
        ),
        TABLE.replace("brain", "brain\tcafé").encode("cp1252"),
        TABLE.replace("\n", "\r\n"),
        TABLE.replace("\n", "\r"),
        TABLE.replace("\t", ","),
        "sep=;\n" + TABLE.replace("\t", ";").replace("3;", "3,0;"),
        '"' + TABLE.replace("\t", '","').replace("\n", '"\n"')[:-1],
        "\n" + TABLE.replace("\n", "\n\t\t\n\n"),
        TABLE.replace("bad", " Bad ").replace("3", "ICA003").replace("2", "2.0"),
        TABLE.replace("eog", "eye blink"),
        "Checked on Monday\n" + TABLE.replace("ic_type", "IC Type"),
        "Status\tComponent\nbad\t3\nbad\t0\nbad\t2\ngood\t1\n",
    ],
)


@SAVED
def test_reads_what_editors_save(tmp_path, content):
    assert read(tmp_path, content) == {0: "eog", 2: "other", 3: "muscle"}


@SAVED
def test_an_edit_changes_one_decision(tmp_path, content):
    path = tmp_path / "a_components.tsv"
    before, table = read(tmp_path, content), ComponentsTable(path, LABELS)
    assert bytes(table) == path.read_bytes()
    assert not table.is_reviewed
    table.decide(1, "bad", "ecg")
    table.mark_reviewed(True)
    assert read(tmp_path, bytes(table)) == {**before, 1: "ecg"}
    assert ComponentsTable(path, LABELS).is_reviewed


def test_an_edit_keeps_the_users_notes_and_form(tmp_path):
    text = 'Café\r\nstatus;component;ic_type;annotate_method;note\r\nbad;0;eog;x;"é;\n1"\r\n'
    text += "good; 1;other;x;naïve\r\n\r\ngood;2\r\ngood;3;muscle;x"
    read(tmp_path, text.encode("cp1252"))
    table = ComponentsTable(tmp_path / "a_components.tsv", LABELS)
    table.decide(0, "good", "other")
    assert bytes(table).decode("cp1252") == text.replace(
        "bad;0;eog;x", "good;0;other;manual"
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1\tgood", "1\tmaybe", "row 3: the status of component 1 is 'maybe'"),
        ("1\tgood", "1\t", "row 3: the status"),
        ("eog", "hart", "row 2: the ic_type of component 0 is 'hart', which names no"),
        ("eog", "eyes and heart", "row 2: the ic_type"),
        ("eog", "noise", "row 2: the ic_type"),
        ("3\t", "4\t", "row 5: there is no component '4'"),
        ("3\t", "2.5\t", "row 5: there is no component"),
        ("3\t", "3E-01\t", "row 5: there is no component"),
        ("3\t", "1E+999\t", "row 5: there is no component"),
        ("3\t", "-1\t", "row 5: there is no component"),
        ("3\t", "0\t", "row 5: component 0 is also in row 2"),
        ("1\tgood\tother\n", "", "no row for component 1"),
        ("status", "state", "'component' and 'status'"),
    ],
)
def test_names_the_row_that_is_wrong(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, TABLE.replace(old, new))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("eog", "Eyes,eye,blink,Blinks,eye blink,eye_movements,EOG,saccades,n/a,"),
        ("ecg", "Heart,heartbeat,heart beat,heart-beats,EKG,cardiac artefact"),
        (
            "line_noise",
            "Mains,line-noise,Line Noise,line_noise,50 Hz,mains interference",
        ),
        ("muscle", "Muscle,muscle artifact,EMG"),
        ("ch_noise", "Channel,channel noise,ch_noise,bad channel"),
        ("other", "Other,whole,brain,Removed whole,Not an artifact"),
    ],
)
def test_a_class_is_known_by_the_words_that_people_type(tmp_path, name, words):
    for word in words.split(","):
        assert read(tmp_path, TABLE.replace("eog", word))[0] == name, word


def test_notices_edits_saved_under_another_name(tmp_path):
    (tmp_path / "a_components.csv").write_text(TABLE)
    with pytest.raises(ValueError, match=r"a_components\.csv is newer"):
        ComponentsTable(tmp_path / "a_components.tsv", LABELS)


def test_no_text_becomes_a_formula():
    assert tsv_bytes([["=1+1", "@a", -2, "a\tb"]]) == b"'=1+1\t'@a\t-2\t\"a\tb\"\n"
