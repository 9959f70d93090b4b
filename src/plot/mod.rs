//! Line plots as SVG: panels side by side, a line a series, and one legend.

mod style;

use std::fs::{self, OpenOptions};
use std::path::{Path, PathBuf};

use plotters::coord::Shift;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

use self::style::Style;
use crate::cli::args::distinct;
use crate::cli::failure::Failure;

const PANEL: (u32, u32) = (420, 320);
const MOST_COLUMNS: usize = 3;
const TITLE_HEIGHT: u32 = 44;
const LEGEND_WIDTH: u32 = 200;
/// Values further apart than this factor get a logarithmic axis.
const LINEAR_SPAN: f64 = 20.0;
const FONT: &str = "sans-serif";

/// One measurement. Panels and series appear in the order of their first points.
pub(crate) struct Point<'a> {
    pub(crate) panel: &'a str,
    pub(crate) series: &'a str,
    /// A count, such as of threads. The counts that occur are spaced evenly.
    pub(crate) x: usize,
    pub(crate) y: f64,
}

/// What to draw. A panel's vertical axis starts at zero, or is logarithmic if its values need it.
pub(crate) struct Figure<'a> {
    pub(crate) title: &'a str,
    pub(crate) x_label: &'a str,
    pub(crate) y_label: &'a str,
    pub(crate) points: Vec<Point<'a>>,
}

/// A path that was found writable before the measurements were paid for.
pub(crate) struct PlotFile(PathBuf);

impl PlotFile {
    /// Leaves a file that is already there as it is.
    pub(crate) fn reserve(path: &Path) -> Result<Self, Failure> {
        let file = Self(path.to_owned());
        if path
            .extension()
            .is_some_and(|extension| !extension.eq_ignore_ascii_case("svg"))
        {
            return Err(file.failure("plots are SVG, so the name must end in .svg"));
        }
        let is_new = fs::symlink_metadata(path).is_err();
        let opened = OpenOptions::new().append(true).create(true).open(path);
        let probe = opened.and_then(|_| {
            if is_new {
                fs::remove_file(path)
            } else {
                Ok(())
            }
        });
        probe.map_err(|cause| file.failure(cause))?;
        Ok(file)
    }

    pub(crate) fn write(&self, figure: &Figure<'_>) -> Result<(), Failure> {
        fs::write(&self.0, figure.to_svg()?).map_err(|cause| self.failure(cause))
    }

    fn failure(&self, cause: impl std::fmt::Display) -> Failure {
        Failure::new(format_args!(
            "cannot write the plot to {}: {cause}",
            self.0.display()
        ))
    }
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

impl<'a> Figure<'a> {
    fn to_svg(&self) -> Result<String, Failure> {
        let panels = self.each(|point| point.panel);
        let rows = panels.len().div_ceil(MOST_COLUMNS).max(1);
        let columns = panels.len().div_ceil(rows).max(1);
        let width = PANEL.0 * columns as u32;
        let size = (width + LEGEND_WIDTH, PANEL.1 * rows as u32 + TITLE_HEIGHT);
        let mut svg = String::new();
        {
            let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
            page.fill(&WHITE)?;
            page.draw(&Text::new(self.title, (16, 14), (FONT, 19)))?;
            let (grid, legend) = page
                .split_vertically(TITLE_HEIGHT)
                .1
                .split_horizontally(width);
            for (panel, area) in panels.iter().zip(grid.split_evenly((rows, columns))) {
                self.draw_panel(panel, &area)?;
            }
            for (index, series) in self.each(|point| point.series).into_iter().enumerate() {
                let (style, y) = (Style::of(series), 44 + 24 * index as i32);
                legend.draw(&PathElement::new([(6, y), (34, y)], style.line))?;
                legend.draw(&Circle::new((20, y), style.radius, style.line.filled()))?;
                legend.draw(&Text::new(series, (42, y - 6), (FONT, 16)))?;
            }
            page.present()?;
        }
        Ok(svg)
    }

    /// The distinct values of one field, in the order of their first points.
    fn each<T: PartialEq + Copy>(&self, field: impl Fn(&Point<'a>) -> T) -> Vec<T> {
        distinct(&self.points.iter().map(field).collect::<Vec<_>>())
    }

    fn draw_panel(&self, panel: &str, area: &Area<'_>) -> Result<(), Failure> {
        let shown = |point: &&Point<'_>| point.panel == panel && point.y.is_finite();
        let points: Vec<_> = self.points.iter().filter(shown).collect();
        let least = points
            .iter()
            .map(|point| point.y)
            .fold(f64::INFINITY, f64::min);
        let most = points.iter().map(|point| point.y).fold(0.0, f64::max);
        if least > 0.0 && most > least * LINEAR_SPAN {
            let decade_below = 10f64.powf(least.log10().floor());
            let label = format!("{} (log scale)", self.y_label);
            self.draw_lines(
                (panel, label.trim_start()),
                &points,
                (decade_below..most * 1.5).log_scale(),
                area,
            )
        } else {
            self.draw_lines(
                (panel, self.y_label),
                &points,
                0.0..if most > 0.0 { most * 1.08 } else { 1.0 },
                area,
            )
        }
    }

    fn draw_lines<Y>(
        &self,
        (panel, y_label): (&str, &str),
        points: &[&Point<'_>],
        y_axis: Y,
        area: &Area<'_>,
    ) -> Result<(), Failure>
    where
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let mut counts = self.each(|point| point.x);
        counts.sort_unstable();
        let mut chart = ChartBuilder::on(area)
            .caption(panel, (FONT, 18))
            .margin(10)
            .x_label_area_size(40)
            .y_label_area_size(64)
            .build_cartesian_2d(-0.2..counts.len() as f64 - 0.8, y_axis)?;
        let count_at = |&place: &f64| {
            let whole = (place - place.round()).abs() < 1e-6;
            let count = counts.get(place.round() as usize).filter(|_| whole);
            count.map(usize::to_string).unwrap_or_default()
        };
        chart
            .configure_mesh()
            .disable_x_mesh()
            .set_tick_mark_size(LabelAreaPosition::Bottom, 0)
            .x_labels(counts.len() + 1)
            .y_labels(8)
            .bold_line_style(BLACK.mix(0.15))
            .light_line_style(TRANSPARENT)
            .label_style((FONT, 15))
            .x_desc(self.x_label)
            .y_desc(y_label)
            .x_label_formatter(&count_at)
            .y_label_formatter(&|&value| abbreviated(value))
            .draw()?;
        // Ours are drawn last, so that nothing hides them.
        let mut all = self.each(|point| point.series);
        all.sort_by_key(|series| Style::of(series).radius);
        for series in all {
            let on_line = |(place, &count): (usize, &usize)| {
                let point = points
                    .iter()
                    .find(|point| point.series == series && point.x == count)?;
                Some((place as f64, point.y))
            };
            let line = counts.iter().enumerate().filter_map(on_line);
            let style = Style::of(series);
            chart
                .draw_series(LineSeries::new(line, style.line.filled()).point_size(style.radius))?;
        }
        Ok(())
    }
}

/// A tick's label, such as `2.5M`.
fn abbreviated(value: f64) -> String {
    let units = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (unit, suffix) = units
        .into_iter()
        .find(|&(unit, _)| value >= unit * 0.9999)
        .unwrap_or((1.0, ""));
    format!("{}{suffix}", (value / unit * 1e6).round() / 1e6)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn svg(series: &str, values: &[f64]) -> String {
        let point = |(x, &y)| Point {
            panel: "panel",
            series,
            x,
            y,
        };
        let points = values.iter().enumerate().map(point).collect();
        Figure {
            title: "title",
            x_label: "x",
            y_label: "y",
            points,
        }
        .to_svg()
        .unwrap()
    }

    #[test]
    fn names_stay_text() {
        let svg = svg("<b>&", &[1.0]);
        assert!(svg.contains("&lt;b&gt;&amp;") && !svg.contains("<b>"));
    }

    #[test]
    fn a_wide_span_gets_a_logarithmic_axis() {
        let labels = |svg: String| {
            ["0", "1k", "1M"].map(|label| svg.lines().filter(|line| *line == label).count())
        };
        // The first count on the horizontal axis is a 0 too.
        assert_eq!(labels(svg("a", &[2e3, 3e6])), [1, 1, 1]);
        assert_eq!(labels(svg("a", &[2e6, 3e6])), [2, 0, 1]);
        let says_so = |values| svg("a", values).contains("log scale");
        assert!(says_so(&[2e3, 3e6]) && !says_so(&[2e6, 3e6]));
    }

    #[test]
    fn every_finite_value_gets_a_point() {
        for (values, drawn) in [(&[][..], 0), (&[0.0], 1), (&[0.0, 1e9, f64::NAN], 2)] {
            let in_legend = usize::from(!values.is_empty());
            assert_eq!(
                svg("a", values).matches("<circle").count(),
                drawn + in_legend
            );
        }
    }
}
