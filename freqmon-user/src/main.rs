fn main() -> std::process::ExitCode {
    freqmon::cli::main()
}
