//! The real program through the real verifier, fed by `BPF_PROG_TEST_RUN`.
