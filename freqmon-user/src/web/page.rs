//! The page's files, which are part of the binary.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Path, type and content.
const FILES: [(&str, &str, &str); 13] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/api.js", SCRIPT, include_str!("page/api.js")),
    ("/chart.js", SCRIPT, include_str!("page/chart.js")),
    ("/controls.js", SCRIPT, include_str!("page/controls.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/keys.js", SCRIPT, include_str!("page/keys.js")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/notices.js", SCRIPT, include_str!("page/notices.js")),
    ("/overview.js", SCRIPT, include_str!("page/overview.js")),
    ("/table.js", SCRIPT, include_str!("page/table.js")),
    ("/units.js", SCRIPT, include_str!("page/units.js")),
];

pub(super) fn routes() -> Router {
    FILES.into_iter().fold(Router::new(), |routes, (path, kind, content)| {
        routes.route(path, get(([(CONTENT_TYPE, kind)], content)))
    })
}
