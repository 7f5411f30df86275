# The client converts a datetime or timedelta in a request when it sends it. This lets the
# generated constructors' type annotations say so.
s/^from typing import /import datetime\
&/
s/: Timestamp | None = None,$/: datetime.datetime | Timestamp | None = None,/
s/: Duration | None = None,$/: datetime.timedelta | Duration | None = None,/
