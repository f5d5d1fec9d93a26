"""The reader that follows the tutorials notices when one is out of date. CI runs the real ones."""

import base64

import pytest

from tests.tutorials import follow, missing_lines

PAGE = """
```toml
# File: a.toml
x = 1
```
```diff
# Edit a.toml
-x = 1
+x = 2
```
```toml
# Add to a.toml
y = 3
```
```sh status=1
eegtwin run a.toml
```
```text
Battery life   165 h
```
![Bars](bars.png "Energy by part, from report.html")
"""


@pytest.mark.parametrize(
    ("printed", "numbers_vary", "is_shown"),
    [
        ("Mean 1 mA   Battery life\n165 h", False, True),
        ("Battery life 166 h", False, False),
        ("Battery life 165 hours", False, False),
        ("Battery life 1,166.5 h", True, True),
        ("Battery time 165 h", True, False),
    ],
)
def test_a_shown_line_must_be_printed(printed, numbers_vary, is_shown):
    missing = missing_lines("Battery life   165 h\n\n", printed, numbers_vary=numbers_vary)
    assert missing == ([] if is_shown else ["Battery life   165 h"])


def test_files_commands_output_and_pictures_are_followed(tmp_path):
    (tmp_path / "page.md").write_text(PAGE)
    png = base64.b64encode(b"png").decode()
    (tmp_path / "report.html").write_text(
        f'<img alt="Energy by part" src="data:image/png;base64,{png}">'
    )
    calls = []

    def shell(script, folder, status):
        calls.append((script, (folder / "a.toml").read_text(), status))
        return "Battery life 99 h"

    complaints, pictures = follow(tmp_path / "page.md", tmp_path, shell)
    assert calls == [("eegtwin run a.toml\n", "# File: a.toml\nx = 2\n# Add to a.toml\ny = 3\n", 1)]
    assert ["Battery life 99 h" in one for one in complaints] == [True]
    assert pictures == {tmp_path / "bars.png": b"png"}
