"""Run in OSQP's environment: write its generated code for the QP in an .npz file to a folder."""

import json
import sys

import numpy as np
import osqp
from scipy import sparse

data, folder, tolerance = np.load(sys.argv[1]), sys.argv[2], float(sys.argv[3])
H, A = data["H"], data["A"]
solver = osqp.OSQP()
solver.setup(
    sparse.csc_matrix(np.triu(H)),
    data["f"],
    sparse.csc_matrix(A),
    data["lower"],
    data["upper"],
    eps_abs=tolerance,
    eps_rel=tolerance,
    verbose=False,
)
# Only with "matrices" does the generated code keep the adaptive step size.
solver.codegen(folder, parameters="matrices", extension_name=None, force_rewrite=True, include_codegen_src=True)
print(json.dumps(osqp.__version__))
