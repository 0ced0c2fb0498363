//! What a user reads before running anything: help, man pages and completions.

use std::fs;

use clap::error::ErrorKind;
use clap::{Command, CommandFactory};
use freqmon::cli::Cli;
use freqmon_lab::{Need, Outcome, require};

use crate::freqmon;

/// The words that lead to each command, none for `freqmon` itself.
fn commands() -> Vec<Vec<String>> {
    fn walk(command: &Command, words: Vec<String>) -> Vec<Vec<String>> {
        let listed = command.get_subcommands().filter(|inner| !inner.is_hide_set());
        let inner = listed.flat_map(|inner| walk(inner, [&words[..], &[inner.get_name().into()]].concat()));
        [words.clone()].into_iter().chain(inner).collect()
    }
    walk(&Cli::command(), Vec::new())
}

/// Each call of freqmon in the examples of a help text, as its words.
fn example_calls(help: &str) -> Vec<Vec<String>> {
    let lines = help.lines().skip_while(|line| !line.starts_with("Example")).skip(1);
    let text = lines.collect::<Vec<_>>().join("\n").replace("\\\n", " ");
    let pieces = text.split(['\n', '|', '&', ';']).filter_map(|piece| piece.split(['>', '<', '#']).next());
    let calls = pieces.map(|piece| piece.trim().trim_start_matches("sudo "));
    calls.filter(|call| call.starts_with("freqmon ")).map(shell_words).collect()
}

fn shell_words(call: &str) -> Vec<String> {
    let mut quoted = false;
    let words = call.split(|character| {
        quoted ^= matches!(character, '\'' | '"');
        character == ' ' && !quoted
    });
    words.filter(|word| !word.is_empty()).map(|word| word.replace(['\'', '"'], "")).collect()
}

#[test]
fn every_command_has_an_example_of_itself_and_every_example_parses() {
    for words in commands() {
        let help = freqmon().run(&format!("{} --help", words.join(" ")));
        let calls = example_calls(help.success());
        assert!(calls.iter().any(|call| call[1..].starts_with(&words)), "no example in:\n{}", help.stdout);
        for call in calls {
            let Err(error) = Cli::command().try_get_matches_from(&call) else { continue };
            let file_may_have_it = call.contains(&"--config".into());
            assert!(
                error.kind() == ErrorKind::MissingRequiredArgument && file_may_have_it,
                "{call:?}: {error}"
            );
        }
    }
}

#[test]
fn every_command_has_a_man_page_that_renders_with_its_examples() {
    require!(Need::Tool("groff"));
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("man/man1");
    Outcome::of(freqmon().command("generate man").arg(&folder)).success();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), commands().len());
    for words in commands() {
        let page = folder.join([&["freqmon".into()], &words[..]].concat().join("-") + ".1");
        let mut groff = std::process::Command::new("groff");
        let shown = Outcome::of(groff.args(["-man", "-Tutf8", "-P-cbou", "-ww", "-rLL=200n"]).arg(&page));
        assert_eq!(shown.stderr, "", "{page:?}");
        let (_, examples) = shown.success().split_once("\nEXAMPLES\n").unwrap();
        assert!(examples.contains(&format!("freqmon {}", words.join(" "))), "{examples}");
    }
}

#[test]
fn bash_completes_commands_flags_and_values() {
    let script = freqmon().run("generate completions bash");
    let complete = |line: &str| {
        let ask = r#"COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                     _freqmon freqmon "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}""#;
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, format!("{}\n{ask}", script.success())).unwrap();
        Outcome::of(std::process::Command::new("bash").arg(file.path()).args(line.split(' '))).stdout
    };
    assert_eq!(complete("freqmon doc"), "doctor\n");
    assert_eq!(complete("freqmon run --dire"), "--direction\n");
    assert_eq!(complete("freqmon run --hook xdp"), "xdp xdp-generic\n");
}

#[test]
fn generate_refuses_what_it_cannot_do() {
    freqmon().run("generate completions csh").assert_refused(2, &["csh", "bash", "zsh", "fish"]);
    freqmon().run("generate man /dev/null/man1").assert_refused(1, &["/dev/null/man1"]);
}
