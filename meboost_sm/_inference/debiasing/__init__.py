"""An estimate and an interval for every column, from a fit that selected some of them.

The files follow method/debiasing.md, "Debiasing":

- `estimates` runs the steps in order;
- `unpenalized` chooses the columns that take no penalty, and solves them (step 1);
- `information` forms the corrected information (step 2);
- `directions` and `direction_kernel` find rows of its regularized inverse (step 3);
- `newton_step` takes the step along each of them (step 4);
- `variance` gives the covariance of the result (step 5);
- `terms` makes the estimates of a categorical independent of its coding.
"""

from .estimates import Debiased, Debiasing, debias
from .unpenalized import columns_to_keep
