//! Draws docs/dashboard.svg from the real dashboard as it plays the sample: `make picture`.

mod support;

use std::fmt::Write;

use support::command::Folder;
use support::terminal::Terminal;
use vt100::{Cell, Color};

const COLUMNS: u16 = 120;
const ROWS: u16 = 30;
/// The size of a cell, and the margin around them all.
const WIDTH: f64 = 8.0;
const HEIGHT: f64 = 17.0;
const MARGIN: f64 = 10.0;

struct Palette {
    background: &'static str,
    text: &'static str,
    /// Red, green, yellow, blue, magenta and cyan.
    colours: [&'static str; 6],
}

const DARK: Palette = Palette {
    background: "#16191f",
    text: "#d8dee9",
    colours: ["#ef6b73", "#7cc379", "#e5c07b", "#61afef", "#d38aea", "#56c2d6"],
};
const LIGHT: Palette = Palette {
    background: "#ffffff",
    text: "#1f2328",
    colours: ["#c01c28", "#26a269", "#a2734c", "#12488b", "#a347ba", "#2aa1b3"],
};

/// Arguments, all optional: the file to write, `light` or `dark`, keys to press, columns and rows.
fn main() {
    let argument = |at: usize, otherwise: &str| std::env::args().nth(at).unwrap_or(otherwise.into());
    let [columns, rows] =
        [(4, COLUMNS), (5, ROWS)].map(|(at, usual)| argument(at, "").parse().unwrap_or(usual));
    let folder = Folder::with("sample.pcap.gz", std::fs::read(support::command::SAMPLE).unwrap());
    let mut terminal = Terminal::start(
        folder.flowmon("-r sample.pcap.gz --speed 1 --memory 256KiB").env("LC_ALL", "C.UTF-8"),
        columns,
        rows,
    );
    terminal.await_text("Patterns of the last");
    terminal.await_text("1×, 18.");
    terminal.press(&argument(3, ""));
    std::thread::sleep(std::time::Duration::from_millis(300));
    let picture =
        svg(&terminal.screen(), columns, rows, if argument(2, "dark") == "light" { &LIGHT } else { &DARK });
    std::fs::write(argument(1, concat!(env!("CARGO_MANIFEST_DIR"), "/docs/dashboard.svg")), picture).unwrap();
}

fn svg(screen: &vt100::Screen, columns: u16, rows: u16, palette: &Palette) -> String {
    let (width, height) =
        (f64::from(columns) * WIDTH + 2.0 * MARGIN, f64::from(rows) * HEIGHT + 2.0 * MARGIN);
    let (mut shapes, mut letters) = (String::new(), String::new());
    for row in 0..rows {
        let cells: Vec<&Cell> = (0..columns).filter_map(|column| screen.cell(row, column)).collect();
        let (mut x, y) = (MARGIN, MARGIN + f64::from(row) * HEIGHT);
        let look = |cell: &Cell| {
            (cell.fgcolor(), cell.inverse(), cell.bold(), cell.dim(), cell.underline(), block(cell))
        };
        for run in cells.chunk_by(|a, b| look(a) == look(b)) {
            draw_run(run, (x, y), palette, &mut shapes, &mut letters);
            x += run.len() as f64 * WIDTH;
        }
    }
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"DejaVu Sans Mono,Menlo,Consolas,monospace\" font-size=\"13.3\">\n\
         <rect width=\"100%\" height=\"100%\" rx=\"6\" fill=\"{}\"/>\n<g shape-rendering=\"crispEdges\">\n{shapes}</g>\n{letters}</svg>\n",
        palette.background
    )
}

/// The eighths of a cell's width and height that a block glyph fills, and of its opacity. They are
/// drawn as shapes, since fonts leave gaps between them.
fn block(cell: &Cell) -> Option<[u32; 3]> {
    match cell.contents().chars().next()? {
        glyph @ '▁'..='█' => Some([8, glyph as u32 - '▀' as u32, 8]),
        glyph @ '▉'..='▏' => Some(['▐' as u32 - glyph as u32, 8, 8]),
        '▒' => Some([8, 8, 5]),
        '░' => Some([8, 8, 2]),
        _ => None,
    }
}

fn draw_run(run: &[&Cell], (x, y): (f64, f64), palette: &Palette, shapes: &mut String, letters: &mut String) {
    let (first, length) = (run[0], run.len() as f64 * WIDTH);
    let mut ink = if let Color::Idx(index @ 1..=6) = first.fgcolor() {
        palette.colours[usize::from(index) - 1]
    } else {
        palette.text
    };
    let opacity = if first.dim() { 0.55 } else { 1.0 };
    let mut fill = |width: f64, height: f64, ink: &str, opacity: f64| {
        let top = y + HEIGHT - height;
        writeln!(
            shapes,
            r#"<rect x="{x}" y="{top}" width="{width}" height="{height}" fill="{ink}" opacity="{opacity}"/>"#
        )
        .unwrap();
    };
    if first.inverse() {
        fill(length, HEIGHT, std::mem::replace(&mut ink, palette.background), 1.0);
    }
    if first.underline() {
        fill(length, 1.0, ink, 0.5);
    }
    if let Some([width, height, shade]) =
        block(first).map(|eighths| eighths.map(|eighths| f64::from(eighths) / 8.0))
    {
        return fill(length * width, HEIGHT * height, ink, opacity * shade);
    }
    let weight = if first.bold() { "bold" } else { "normal" };
    let mut x = x;
    for word in run.chunk_by(|a, b| a.contents().trim().is_empty() == b.contents().trim().is_empty()) {
        let text: String = word.iter().map(|cell| cell.contents().trim()).collect();
        let (text, baseline) = (text.replace('&', "&amp;").replace('<', "&lt;"), y + HEIGHT - 4.0);
        if !text.is_empty() {
            writeln!(letters, r#"<text x="{x}" y="{baseline}" fill="{ink}" opacity="{opacity}" font-weight="{weight}">{text}</text>"#).unwrap();
        }
        x += word.len() as f64 * WIDTH;
    }
}
