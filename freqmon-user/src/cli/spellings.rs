//! Short and familiar spellings, which every command with the flag takes.

use clap::{Arg, ArgAction, Command};

pub(super) fn add(command: Command) -> Command {
    let format = command.get_arguments().find(|flag| flag.get_long() == Some("format"));
    let json = format.map(|format| {
        let json = Arg::new("json").long("json").action(ArgAction::SetTrue).conflicts_with(format.get_id());
        let json = json.help("The same as --format json").display_order(format.get_display_order());
        match format.get_help_heading() {
            Some(heading) => json.help_heading(heading.to_owned()),
            None => json.help_heading(None),
        }
    });
    command.args(json).mut_args(|flag| match flag.get_long() {
        Some("iface") => flag.short('i'),
        Some("from") if flag.get_all_aliases().is_none() => flag.visible_alias("since"),
        Some("to") if flag.get_all_aliases().is_none() => flag.visible_alias("until"),
        Some("format") => flag.default_value_if("json", "true", "json").ignore_case(true),
        _ => flag,
    })
}
