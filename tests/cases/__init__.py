"""Cases, reference results and scores that the tests and the benchmarks both use."""
