package Benchmarks "Small plants from the literature on linear MPC. Time is in seconds throughout"
end Benchmarks;
