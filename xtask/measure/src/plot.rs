//! Charts for the manual, as SVG files.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use plotters::coord::Shift;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

pub use plotters::chart::SeriesLabelPosition as Corner;

const FONT: &str = "sans-serif";
const PAGE_WIDTH: u32 = 960;
const LONE_WIDTH: u32 = 620;
const HEIGHT: u32 = 340;
/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];

pub struct Axis {
    label: String,
    range: Range<f64>,
    logarithmic: bool,
}

impl Axis {
    pub fn linear(label: &str, range: Range<f64>) -> Self {
        Self { label: label.to_owned(), range, logarithmic: false }
    }

    pub fn log(label: &str, range: Range<f64>) -> Self {
        Self { logarithmic: true, ..Self::linear(label, range) }
    }
}

#[derive(Clone, Copy)]
pub enum Mark {
    Line,
    /// A line for a bound or a reference.
    Dashes,
    Dots,
    /// Small dots, for hundreds of them.
    Specks,
}

struct Series {
    mark: Mark,
    label: String,
    points: Vec<(f64, f64)>,
}

pub struct Chart {
    title: String,
    x: Axis,
    y: Axis,
    legend: Corner,
    series: Vec<Series>,
}

impl Chart {
    pub fn new(title: &str, x: Axis, y: Axis) -> Self {
        Self { title: title.to_owned(), x, y, legend: Corner::UpperLeft, series: Vec::new() }
    }

    pub fn legend(self, legend: Corner) -> Self {
        Self { legend, ..self }
    }

    /// Adds a series, less its points outside the axes. One with no label keeps the colour of the one before.
    pub fn with(mut self, mark: Mark, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let inside = |axis: &Axis, value: f64| (axis.range.start..=axis.range.end).contains(&value);
        let points = points.into_iter().filter(|&(x, y)| inside(&self.x, x) && inside(&self.y, y)).collect();
        self.series.push(Series { mark, label: label.to_owned(), points });
        self
    }

    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>) -> Result<()> {
        let (x, y) = (self.x.range.clone(), self.y.range.clone());
        match (self.x.logarithmic, self.y.logarithmic) {
            (false, false) => self.draw_on(area, x, y),
            (false, true) => self.draw_on(area, x, y.log_scale()),
            (true, false) => self.draw_on(area, x.log_scale(), y),
            (true, true) => self.draw_on(area, x.log_scale(), y.log_scale()),
        }
    }

    fn draw_on<X, Y>(&self, area: &DrawingArea<SVGBackend, Shift>, x: X, y: Y) -> Result<()>
    where
        X: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, (FONT, 18))
            .margin(12)
            .x_label_area_size(40)
            .y_label_area_size(58)
            .build_cartesian_2d(x, y)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(228, 228, 228))
            .x_labels(7)
            .y_labels(7)
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .label_style((FONT, 14))
            .x_desc(&self.x.label)
            .y_desc(&self.y.label)
            .draw()?;

        let mut colours = COLOURS.into_iter().cycle();
        let mut colour = BLACK;
        for Series { mark, label, points } in &self.series {
            if !label.is_empty() {
                colour = colours.next().unwrap_or(BLACK);
            }
            let points = points.iter().copied();
            let drawn = match mark {
                Mark::Line => chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?,
                Mark::Dashes => chart.draw_series(DashedLineSeries::new(points, 6, 4, colour.into()))?,
                Mark::Specks => {
                    chart.draw_series(points.map(|at| Circle::new(at, 2, colour.mix(0.5).filled())))?
                }
                Mark::Dots => chart.draw_series(points.map(|at| Circle::new(at, 3, colour.filled())))?,
            };
            match mark {
                _ if label.is_empty() => drawn,
                Mark::Dots | Mark::Specks => {
                    drawn.label(label).legend(move |(x, y)| Circle::new((x + 8, y), 3, colour.filled()))
                }
                Mark::Line | Mark::Dashes => drawn
                    .label(label)
                    .legend(move |(x, y)| PathElement::new([(x, y), (x + 16, y)], colour.stroke_width(2))),
            };
        }
        let mut legend = chart.configure_series_labels();
        legend.position(self.legend.clone()).label_font((FONT, 14)).legend_area_size(22).margin(6);
        Ok(legend.background_style(WHITE.mix(0.8)).draw()?)
    }
}

/// Draws the charts side by side in one file.
pub fn save(path: &Path, charts: &[Chart]) -> Result<()> {
    let width = if charts.len() == 1 { LONE_WIDTH } else { PAGE_WIDTH };
    let page = SVGBackend::new(path, (width, HEIGHT)).into_drawing_area();
    page.fill(&WHITE)?;
    for (chart, area) in charts.iter().zip(page.split_evenly((1, charts.len()))) {
        chart.draw(&area)?;
    }
    page.present().with_context(|| format!("cannot write {}", path.display()))
}

fn tick(value: &f64) -> String {
    let (scaled, suffix) = match *value {
        1e6.. => (value / 1e6, "M"),
        1e4.. => (value / 1e3, "k"),
        _ => (*value, ""),
    };
    format!("{}{suffix}", (scaled * 1e6).round() / 1e6)
}
