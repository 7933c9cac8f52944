import pandas as pd
import pytest

import jaxgrowth as jg

TEXT = "age,length,site\n1,10.5,Åland\n2,NA,None\n3,30,\n"
EXPECTED = pd.DataFrame({"age": [1, 2, 3], "length": [10.5, None, 30], "site": ["Åland", "None", None]})


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", "\n\n").encode(),
        TEXT.replace(",", "\t").encode(),
        TEXT.replace(",", ";").encode(),
        TEXT.replace(",", ", ").replace("age", "age ").encode(),
    ],
)
def test_spellings_of_one_table(content, tmp_path):
    (tmp_path / "fish.csv").write_bytes(content)
    pd.testing.assert_frame_equal(jg.read_table(tmp_path / "fish.csv"), EXPECTED)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (TEXT.encode("cp1252"), "Line 2 .* is not UTF-8"),
        (b"PK\x03\x04\x00\x00", "not a plain text table"),
        (b"age,age \n1,2\n", "more than one column named 'age'"),
        (b"age,length\n1,10,5\n2,20,5\n", "more fields"),
        (b"age,length\n1,10\n2,20,5\n", "more fields"),
        (b'age,length\n1,"10\n2,20\n', "quote is left open"),
    ],
)
def test_files_that_cannot_be_read(content, cause, tmp_path):
    (tmp_path / "fish.csv").write_bytes(content)
    with pytest.raises(jg.DataError, match=cause):
        jg.read_table(tmp_path / "fish.csv")


def test_paths_that_are_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(jg.DataError, match="Cannot read"):
            jg.read_table(path)
