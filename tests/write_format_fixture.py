"""Write ``format_N/`` for the current record format, from the input of format 1.

Run it while a format is unreleased. Once that is released, its folder never changes.
"""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from write_expected_outputs import write_expected

from mne_icaplus import clean_study

if __name__ == "__main__":
    tests = Path(__file__).parent
    with TemporaryDirectory() as scratch:
        source = shutil.copy(tests / "format_1" / "a_raw.fif", scratch)
        assert not clean_study(source, scratch).failed
        record = json.loads(Path(scratch, "a_record.json").read_bytes())
        record["input"]["path"] = "/study/a_raw.fif"  # found by its relative path
        folder = tests / f"format_{record['format_version']}"
        folder.mkdir(exist_ok=True)
        (folder / "a_record.json").write_text(json.dumps(record, indent=1) + "\n")
        for name in record["outputs"]:
            if name.endswith(("_ica.fif", ".tsv", ".npz")):
                shutil.copy(Path(scratch, name), folder)
    write_expected(record["format_version"])
    print(f"Wrote {folder}")
