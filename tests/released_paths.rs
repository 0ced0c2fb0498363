//! Every public path of release 0.1 in these two crates. If one is lost, the tests do not compile.

#![allow(unused_imports)]

use freqmon::alerts::{
    Action as _, ActionStatus as _, Report as _, RuleStatus as _, Target as _, Trial as _, Watcher as _,
};
use freqmon::api::client::Client as _;
use freqmon::api::parameters::{decode as _, encode as _};
use freqmon::api::reset::{Landmark as _, ROUTE as _, route as _};
use freqmon::api::server::{CONNECTION_TIMEOUT as _, Listener as _, serve as _};
use freqmon::api::socket::{DEFAULT_PATH as _, Socket as _};
use freqmon::api::{Failure as _, QUERY_THREADS as _, failure as _, routes as _};
use freqmon::capture::{
    Ending as _, Error as _, Files as _, MAX_RECORD_BYTES as _, Period as _, Periods as _, Record as _,
    read as _,
};
use freqmon::cli::flags::{
    CountingFlags as _, KEY_HELP as _, Metrics as _, QueryFlags as _, SelectionFlags as _, SocketFlag as _,
    ViewFlags as _, counters_range as _, interfaces_to_count as _, keys_of as _,
};
use freqmon::cli::{Cli as _, main as _};
use freqmon::clickhouse::{Server as _, Shipper as _, Url as _, answer as _, send_unsent as _};
use freqmon::config::{Config as _, ConfiguredRule as _, DEFAULT_PATH as _, Flag as _};
use freqmon::daemon::status::{
    ClickhouseStatus as _, Condition as _, ConfigStatus as _, Flips as _, Gap as _, HistoryStatus as _,
    InterfaceStatus as _, Memory as _, Status as _, ViewName as _,
};
use freqmon::daemon::{
    Access as _, Collector as _, InterfaceName as _, Outlet as _, Reading as _, Request as _, Running as _,
    Scope as _, Selected as _, Settings as _, Sink as _, SourceFacts as _, State as _, defer_hangups as _,
    run as _,
};
use freqmon::doctor::table::render as _;
use freqmon::doctor::{Report as _, examine as _};
use freqmon::heap::{keep_little as _, trim as _};
use freqmon::history::saved::{encode as _, from_hex as _, merge as _, to_hex as _, write as _};
use freqmon::history::time::parse_time as _;
use freqmon::history::{
    Diary as _, History as _, Keep as _, Minute as _, Retention as _, Store as _, answer_from_file as _,
    parse_size as _,
};
use freqmon::kernel::attach::{Attachment as _, Hook as _, HookChoice as _, Placement as _, attach as _};
use freqmon::kernel::counters::{Counters as _, Entry as _};
use freqmon::kernel::driver::Driver as _;
use freqmon::kernel::links::{Link as _, LinkWatcher as _, Links as _};
use freqmon::kernel::privileges::{
    allow_many_descriptors as _, check as _, find_group as _, find_user as _, give_up as _, missing as _,
    reduce as _,
};
use freqmon::kernel::{
    Counters as _, Entry as _, OLDEST_KERNEL as _, is_at_least as _, is_preemptible as _, release as _,
};
use freqmon::output::alerts::{document as _, headline as _, render as _, sentence as _};
use freqmon::output::status::render as _;
use freqmon::output::units::{
    amount as _, ceiling_rate as _, duration as _, least_rate as _, list as _, per_second as _, percent as _,
    printable as _, range_of_amounts as _, range_of_rates as _, rate as _, rounded_up as _, short as _,
    with_rate_unit as _, with_unit as _,
};
use freqmon::output::{
    Format as _, Printer as _, ReportFormat as _, columns as _, print_json as _, print_text as _,
};
use freqmon::watch::{Options as _, Origin as _, require_terminal as _, run as _};
use freqmon_common::rounds::{Entrant as _, Heats as _};
use freqmon_summary::account::{
    MASK as _, MAX_ACCOUNTS as _, MAX_NAME_BYTES as _, MAX_PREFIXES as _, MAX_ROWS as _, Roster as _,
    Side as _, format_key as _, parse_key as _,
};
use freqmon_summary::alerts::{
    Alert as _, Change as _, Event as _, Level as _, MAX_KEYS as _, Rule as _, Subject as _, Tracker as _,
};
use freqmon_summary::algorithms::analysis::Analysis as _;
use freqmon_summary::algorithms::contest::{Contender as _, contenders as _};
use freqmon_summary::algorithms::inference::{Curve as _, Shares as _, at_least as _, hoeffding as _};
use freqmon_summary::algorithms::options::{
    Avoid as _, Confidence as _, Extent as _, KeyShare as _, MAX_BASIC_WINDOWS as _, MAX_PACKETS as _,
    MAX_VIEWS_WITH_ROUNDS as _, Options as _,
};
use freqmon_summary::algorithms::recount::Recount as _;
use freqmon_summary::algorithms::sizing::{
    bank_memory as _, counters_for as _, held_share as _, largest_error as _, largest_error_bytes as _,
    shuffled_limit as _, shuffled_threshold as _, unavoidable_gap as _, unavoidable_mean_error as _,
};
use freqmon_summary::algorithms::{
    Algorithm as _, Analysis as _, BasicWindows as _, Confidence as _, Evidence as _, Extent as _,
    Method as _, Options as _, RoundsRun as _, RowMethod as _, Score as _, Trace as _, Tracker as _,
};
use freqmon_summary::answer::{
    Amount as _, Answer as _, AnswerRow as _, Bounds as _, Covered as _, Direction as _, Directions as _,
    RowLabels as _, SCHEMA as _,
};
use freqmon_summary::counting::{
    Counting as _, DEFAULT_CELLS_PER_COUNTER as _, DEFAULT_COUNTERS as _, DEFAULT_KEYS as _, Layout as _,
    MAX_CELLS_PER_COUNTER as _,
};
use freqmon_summary::harvest::{Harvest as _, totals as _};
use freqmon_summary::labels::{Label as _, Labels as _, PrefixMap as _};
use freqmon_summary::prefixes::End as _;
use freqmon_summary::query::{
    DEFAULT_ROWS as _, Limit as _, NamedKey as _, Query as _, Share as _, parse_duration as _,
};
use freqmon_summary::rate::Rate as _;
use freqmon_summary::recorder::Recorder as _;
use freqmon_summary::selection::{
    Condition as _, Selection as _, parse_network as _, parse_port as _, parse_protocol as _,
    protocol_name as _,
};
use freqmon_summary::stored::bytes::{Damaged as _, Reader as _, put_number as _, put_sized as _};
use freqmon_summary::stored::codec::{
    Head as _, key_bytes as _, put_key as _, put_rows as _, read_key as _, read_rows as _, sorted_rows as _,
};
use freqmon_summary::stored::{
    Bundle as _, Coverage as _, Gap as _, Percentile as _, SAMPLE_SECONDS as _, Samples as _, Sided as _,
    SidedMerger as _, Timeline as _, Usage as _, kept_as as _, read_as as _, require_frequent as _,
};
use freqmon_summary::summary::{
    Merger as _, Row as _, Summary as _, Totals as _, key_order as _, merge as _, merge_in_stages as _,
};
use freqmon_summary::view::{Fields as _, KeySpec as _, Metric as _, PrefixLengths as _, View as _};
use freqmon_summary::windows::{Part as _, Slot as _, Span as _, Window as _, Windows as _};
use freqmon_summary::{
    Algorithm as _, Answer as _, Counting as _, Invalid as _, KeySpec as _, Layout as _, Metric as _,
    Query as _, Recorder as _, Slot as _, Span as _, Summary as _, View as _, Window as _, Windows as _,
    merge as _,
};
