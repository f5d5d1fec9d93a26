"""How a result is shown and saved: its document, HTML report, JUnit file and output folder."""
