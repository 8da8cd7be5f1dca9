"""The functions that `pipeline` offers.

In their examples, `home` is a folder, and `stops` and `fixes` are Polars frames of a simulated city
from 2 to 6 March 2026. `home` is `$SINKDRIFT_HOME` or ./sinkdrift-home where it is left out.
"""

from datetime import date
from pathlib import Path

Day = date | str
Folder = str | Path | None
