//! The page's files, which are part of the binary.

use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::Html;
use axum::routing::get;
use axum::{Extension, Router};

use crate::api::server::KeepAlive;

macro_rules! embed {
    ($($path:literal)*) => { &[$(($path, include_str!(concat!("page/", $path)))),*] };
}

const INDEX: &str = include_str!("page/index.html");

/// Each path with its content. A module imports only those before it, so there is no circle.
const FILES: &[(&str, &str)] = embed! {
    "icon.svg"
    "styles/base.css" "styles/controls.css" "styles/cards.css" "styles/tables.css" "styles/chart.css"
    "base/dom.js" "base/settings.js" "base/units.js" "base/time.js" "base/csv.js"
    "model/documents.js" "model/fields.js" "model/question.js" "model/site.js" "model/filter.js"
    "model/follow.js" "model/periods.js" "model/requests.js" "model/alerts.js"
    "server/client.js" "server/times.js" "server/connection.js"
    "widgets/messages.js" "widgets/keys.js" "widgets/card.js" "widgets/table.js" "widgets/ticks.js"
    "widgets/plot.js" "widgets/chart.js"
    "views/view.js" "views/percentile.js" "views/bill.js" "views/accounts.js" "views/routers.js"
    "views/traffic/subject.js" "views/traffic/heading.js" "views/traffic/series.js" "views/traffic/table.js"
    "views/traffic/notes.js" "views/traffic/page.js"
    "views/link.js" "views/overview.js" "views/explanation.js" "views/explain.js"
    "views/standing-alerts.js" "views/alerts.js" "views/incident.js"
    "app/poller.js" "app/choices.js" "app/span-controls.js" "app/filter-bar.js" "app/controls.js"
    "app/tabs.js" "app/notices.js" "app/pause.js" "app/freshness.js" "app/theme.js" "app/content.js"
    "main.js"
};

fn content_type(path: &str) -> &'static str {
    match path.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    }
}

/// The page names its files under a checksum of them all. So a browser can keep them, and asks a busy router for
/// nothing but the page itself until freqmon is upgraded.
pub(super) fn routes() -> Router {
    let mut checksum = crc32fast::Hasher::new();
    FILES.iter().for_each(|(_, content)| checksum.update(content.as_bytes()));
    let folder = format!("{:08x}", checksum.finalize());

    let (mut routes, mut index) = (Router::new(), INDEX.to_owned());
    for &(path, content) in FILES {
        let file = ([(CONTENT_TYPE, content_type(path))], content);
        let kept =
            (Extension(KeepAlive), [(CACHE_CONTROL, "private, max-age=31536000, immutable")], file.clone());
        routes = routes.route(&format!("/{path}"), get(file)).route(&format!("/{folder}/{path}"), get(kept));
        index = index.replace(&format!("\"{path}\""), &format!("\"{folder}/{path}\""));
    }
    routes.route("/", get(Html(index)))
}

#[cfg(test)]
mod tests {
    use super::FILES;

    fn resolve(importer: &str, relative: &str) -> String {
        let mut parts: Vec<&str> = importer.split('/').collect();
        parts.pop();
        for part in relative.split('/') {
            match part {
                "." => {}
                ".." => _ = parts.pop(),
                _ => parts.push(part),
            }
        }
        parts.join("/")
    }

    #[test]
    fn a_module_imports_only_those_before_it() {
        let mut imports = 0;
        for (rank, (path, content)) in FILES.iter().enumerate() {
            for rest in content.split(" from \".").skip(1) {
                let imported = resolve(path, &format!(".{}", rest.split('"').next().unwrap()));
                assert!(FILES[..rank].iter().any(|it| it.0 == imported), "{path} imports {imported}");
                imports += 1;
            }
        }
        assert!(imports > FILES.len());
    }
}
