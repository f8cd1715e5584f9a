"""One table for any system under any demand."""

from corrlot_env.retired import Remnant

ValueTable = Remnant  # policies that the first release pickled name it
