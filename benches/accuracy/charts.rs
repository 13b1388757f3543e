//! The charts in docs/charts.

use plotters::prelude::*;

use crate::contest::Score;

const FONT: (&str, u32) = ("sans-serif", 15);
const AXIS: &str = "mean absolute error";

/// The sketches that the line charts show, in Okabe and Ito's colours, which colour-blind readers can tell apart.
const LINES: [(&str, RGBColor); 7] = [
    ("CM", RGBColor(0, 0, 0)),
    ("CU", RGBColor(153, 153, 153)),
    ("Count", RGBColor(204, 121, 167)),
    ("Sp + paper", RGBColor(230, 159, 0)),
    ("TowerSketch", RGBColor(213, 94, 0)),
    ("default", RGBColor(0, 114, 178)),
    ("learned", RGBColor(0, 158, 115)),
];

fn path(name: &str) -> String {
    format!("{}/docs/charts/{name}.svg", env!("CARGO_MANIFEST_DIR"))
}

pub fn bars(name: &str, title: &str, scores: &[Score]) {
    let path = path(name);
    let canvas = SVGBackend::new(&path, (720, 420)).into_drawing_area();
    canvas.fill(&WHITE).unwrap();
    let most = scores.iter().map(|score| score.absolute).fold(0.0, f64::max);
    let mut builder = ChartBuilder::on(&canvas);
    builder.caption(title, FONT).margin(12).x_label_area_size(40).y_label_area_size(115);
    let mut chart =
        builder.build_cartesian_2d(0.0..most * 1.1, (0..scores.len() - 1).into_segmented()).unwrap();
    let bottom_up: Vec<_> = scores.iter().rev().collect();
    let label = |row: &SegmentValue<usize>| {
        if let SegmentValue::CenterOf(row) = row { bottom_up[*row].name.into() } else { String::new() }
    };
    chart
        .configure_mesh()
        .disable_mesh()
        .y_labels(scores.len())
        .y_label_formatter(&label)
        .x_desc(AXIS)
        .label_style(FONT)
        .draw()
        .unwrap();
    let errors = || bottom_up.iter().map(|score| score.absolute).enumerate();
    chart
        .draw_series(Histogram::horizontal(&chart).style(LINES[5].1.filled()).margin(3).data(errors()))
        .unwrap();
    let figure = |(row, error)| {
        EmptyElement::at((error, SegmentValue::CenterOf(row)))
            + Text::new(format!("{error:.2}"), (5, -6), FONT)
    };
    chart.draw_series(errors().map(figure)).unwrap();
}

/// `points` are drawn evenly spaced.
pub fn lines(name: &str, title: &str, axis: &str, points: &[f64], scores: &[Vec<Score>]) {
    let path = path(name);
    let canvas = SVGBackend::new(&path, (720, 420)).into_drawing_area();
    canvas.fill(&WHITE).unwrap();
    let errors =
        |name| scores.iter().flatten().filter(move |score| score.name == name).map(|score| score.absolute);
    let (least, most) = LINES
        .iter()
        .flat_map(|&(name, _)| errors(name))
        .fold((f64::MAX, 0.0), |(least, most), error| (error.min(least), error.max(most)));
    let mut builder = ChartBuilder::on(&canvas);
    builder.caption(title, FONT).margin(18).x_label_area_size(40).y_label_area_size(60);
    let mut chart =
        builder.build_cartesian_2d(0..points.len() - 1, (least * 0.7..most * 1.3).log_scale()).unwrap();
    let label = |at: &usize| points[*at].to_string();
    chart
        .configure_mesh()
        .disable_x_mesh()
        .x_labels(points.len())
        .x_label_formatter(&label)
        .x_desc(axis)
        .y_desc(AXIS)
        .label_style(FONT)
        .draw()
        .unwrap();
    for (name, colour) in LINES {
        let line =
            chart.draw_series(LineSeries::new(errors(name).enumerate(), colour.stroke_width(2))).unwrap();
        line.label(name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(3)));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::LowerLeft)
        .background_style(WHITE.mix(0.85))
        .label_font(("sans-serif", 13))
        .draw()
        .unwrap();
}
