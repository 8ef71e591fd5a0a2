import pytest

from mne_icaplus.study import Fault
from mne_icaplus.study._decisions import ClassesTable, FaultsTable, faults_table

RECORDING = {
    "ch_names": ["Fp1.", "C3", "EEG 001", "-T7"],
    "sfreq": 256,
    "n_samples": 384_000,
}
FOUND = (
    Fault("C3", reason="loose: it drifts, and pops"),
    Fault("", 2.00391, 1.5, "a burst", "BAD_burst"),
    Fault("-T7", 1200.5, 0.25, "a pop", "BAD_pop"),
)
TABLE = faults_table(FOUND, FOUND).decode()


def read(tmp_path, content):
    path = tmp_path / "a_faults.tsv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return FaultsTable(path, RECORDING, FOUND)


SAVED = pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.encode("utf-16"),
        TABLE.replace("\t", ",").replace("\n", "\r\n").rstrip(),
        TABLE.replace("\t", ";").replace(".", ","),
        TABLE.replace("2.00391", "2.004 s").replace("1.50000", "1.5E+00"),
        TABLE.replace("1200.50000", "1,200.50"),
        TABLE.replace("1200.50000", "1.200,50"),
        TABLE.replace("n/a", "").replace("all", "").replace("\tbad", "\t"),
        "My notes\n" + TABLE.upper().replace("ONSET", "Onset (s)"),
    ],
)


@SAVED
def test_reads_what_editors_save(tmp_path, content):
    table = read(tmp_path, content)
    assert [vars(each) for each in table.faults] == [vars(each) for each in FOUND]
    assert bytes(table) == table.path.read_bytes()


@SAVED
def test_edits_come_back(tmp_path, content):
    table = read(tmp_path, content)
    table.mark(0, False)
    table.drop(1)
    table.add(Fault("EEG 001", 3.001, 2, "=sweat, I think"))
    table.add(Fault("Fp1."))
    table.drop(4)
    again = read(tmp_path, bytes(table))
    assert again.faults == (Fault("EEG 001", 3, 2), FOUND[2])
    assert [each[1:] for each in again.fault_rows] == [
        *[(False, True)] * 2,
        (True, True),
        (True, False),
    ]


@pytest.mark.parametrize(
    ("row", "faults"),
    [
        ("fp1", [Fault("Fp1.")]),
        ("Fp1 c3\t5\t1", [Fault("C3", 5, 1), Fault("Fp1.", 5, 1)]),
        ("EEG 001, C3\t5\t1\tremove", [Fault("C3", 5, 1), Fault("EEG 001", 5, 1)]),
        ("\t1499\t10", [Fault("", 1499, 1)]),
        ("all\t7,125\t1", [Fault("", 7.125, 1)]),
    ],
)
def test_the_user_types_a_row(tmp_path, row, faults):
    assert [f for f in read(tmp_path, TABLE + row).faults if f not in FOUND] == faults


def test_overruling_one_channel_of_a_row_leaves_the_other(tmp_path):
    table = read(tmp_path, TABLE + "Fp1 C3\t5\t1")
    table.mark(3, False)
    assert set(read(tmp_path, bytes(table)).faults) == {*FOUND, Fault("C3", 5, 1)}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Cz", "there is no channel 'Cz'"),
        ("all", "a bad segment needs an onset and a duration"),
        ("C3\t4", "a bad segment needs an onset and a duration"),
        ("C3\tinf\t1", "a bad segment needs an onset and a duration"),
        ("C3\t1500\t1", "there is no segment of 1 s at 1500 s"),
        ("C3\t-1\t2", "there is no segment"),
        ("C3\t1\t0", "there is no segment"),
        ("C3\t1:20\t1", "the onset is '1:20'"),
        ("C3\t1,250\t1", "the onset '1,250' can mean two things"),
        ("C3\t\t\tmaybe", "the status of this fault is 'maybe'"),
        ("C3\t\t\tgood", "row 2 says the opposite"),
    ],
)
def test_names_the_row_that_is_wrong(tmp_path, row, message):
    with pytest.raises(ValueError, match=f"a_faults.tsv, row 5: {message}"):
        read(tmp_path, TABLE + row)


def test_the_switches_in_the_users_words(tmp_path):
    path = tmp_path / "a_classes.tsv"
    text = "Class;Remove\nMains;No\nEyes;TRUE\nheart;1\nChannel;off\nEMG;yes\n"
    path.write_text(text)
    assert ClassesTable(path, None).classes == ("eog", "ecg", "muscle")
    for old, new, message in (
        ("No", "", "row 2: the remove of line_noise is ''"),
        ("Mains", "sweat", "row 2: there is no class 'sweat'"),
        ("Mains", "blinks", "row 3: eog is also in row 2"),
        ("Mains;No\n", "", "no row for line_noise"),
    ):
        path.write_text(text.replace(old, new))
        with pytest.raises(ValueError, match=message):
            ClassesTable(path, None)
