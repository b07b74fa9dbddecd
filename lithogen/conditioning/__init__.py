"""From a request to realizations.

Read `stages` first: it draws a batch of them, from top to bottom. `job` prepares those stages for a
request, `problem` and `wells` move the request into the model's cells, `constraints` has the other
kinds of data, and `search` has the mathematics.
"""

from lithogen.conditioning.job import Cancelled, Job

__all__ = ["Cancelled", "Job"]
