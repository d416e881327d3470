//! Blocks of regular lines, which `simd-csv` splits and `lexical` converts. All that is doubtful
//! gives `None`: Python's careful readers then cope, or name the line at fault.

use lexical_core::{ParseFloatOptions, format::STANDARD, parse, parse_partial, parse_with_options};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

type Numbers<'py> = Bound<'py, PyArray1<f64>>;

/// Without its blanks and its quotes, if it has none or a pair around all of it.
fn content(cell: &[u8]) -> Option<String> {
    let cell = str::from_utf8(cell).ok()?.trim_start_matches(' ');
    let quoted = cell.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
    let is_sound = match quoted {
        Some(inside) => !inside.split("\"\"").any(|it| it.contains(|it| it == '"' || it < ' ')),
        None => !cell.contains('"'),
    };
    is_sound.then(|| quoted.unwrap_or(cell).replace("\"\"", "\""))
}

/// A number among blanks or quotes, or with another decimal mark; or a truth value.
#[inline(never)]
fn spelt(cell: &[u8], style: &ParseFloatOptions) -> Option<f64> {
    let float = |cell: &[u8]| parse_with_options::<f64, STANDARD>(cell.trim_ascii(), style).ok();
    let truth = |cell: &str| ["false", "true"].iter().position(|it| it.eq_ignore_ascii_case(cell));
    float(cell).or_else(|| {
        content(cell).and_then(|it| float(it.as_bytes()).or(truth(&it).map(|it| it as f64)))
    })
}

/// The count of rows, and row after row their numbers and their texts. `places` has for each column
/// its place among a row's numbers, or -1 for a text and -2 for what is dropped. A space as the
/// `delimiter` stands for any run of them.
#[pyfunction]
pub fn parse_rows<'py>(
    py: Python<'py>,
    text: &str,
    delimiter: char,
    mark: char,
    places: Vec<isize>,
) -> Option<(usize, Numbers<'py>, Vec<String>)> {
    // The reader would drop a byte-order mark.
    (delimiter.is_ascii() && !text.starts_with('\u{feff}')).then_some(())?;
    let style = ParseFloatOptions::builder().decimal_point(mark as u8).build().ok()?;
    let mut reader = simd_csv::ZeroCopyReaderBuilder::new();
    reader.delimiter(delimiter as u8).has_headers(false).flexible(true);
    let mut reader = reader.from_reader(text.as_bytes());
    let mut row = vec![0.0; places.iter().filter(|&&place| place >= 0).count()];
    let (mut rows, mut numbers, mut texts) = (0, Vec::new(), Vec::new());
    py.detach(|| {
        while let Some(record) = reader.read_byte_record().ok()? {
            let mut cells = record.iter().filter(|cell| delimiter != ' ' || !cell.is_empty());
            for &place in &places {
                let cell = cells.next()?;
                if let Some(out) = row.get_mut(place as usize) {
                    let bare = if mark == '.' { parse(cell).ok() } else { None };
                    *out = bare.or_else(|| spelt(cell, &style)).filter(|it| it.is_finite())?;
                } else {
                    // Between blanks, a cell must not itself be some kind of blank.
                    let shows = |it: char| !it.is_whitespace() && !it.is_control();
                    let cell = content(cell).filter(|it| delimiter != ' ' || it.contains(shows))?;
                    texts.extend((place == -1).then_some(cell));
                }
            }
            cells.all(<[u8]>::is_empty).then(|| numbers.extend(&row))?;
            rows += 1;
        }
        Some(())
    })?;
    Some((rows, numbers.into_pyarray(py), texts))
}

/// Lines of `width` numbers that `mark` parts, or any blanks if it is one. The first are indices
/// within `bounds`. Such lines are too short for a CSV reader to pay.
#[pyfunction]
pub fn parse_entries<'py>(
    py: Python<'py>,
    text: &str,
    mark: char,
    bounds: Vec<(i32, i32)>,
    width: usize,
) -> Option<Numbers<'py>> {
    let (mut rest, mut numbers) = (text.as_bytes().trim_ascii_start(), Vec::new());
    py.detach(|| {
        while !rest.is_empty() {
            for field in 0..width {
                let (number, len) = match bounds.get(field) {
                    Some(&(least, most)) => parse_partial::<i32>(rest)
                        .ok()
                        .filter(|it| (least..=most).contains(&it.0))
                        .map(|(index, len)| (index.into(), len))?,
                    None => parse_partial::<f64>(rest).ok().filter(|it| it.0.is_finite())?,
                };
                // A sign alone would pass for the index 0.
                let after =
                    rest[..len].last().filter(|it| !b"+-".contains(it)).map(|_| &rest[len..])?;
                let is_gap = |byte: &&u8| byte.is_ascii_whitespace() || **byte == mark as u8;
                let gap;
                (gap, rest) = after.split_at(after.iter().take_while(is_gap).count());
                let is_sound = match field + 1 < width {
                    true => {
                        gap == [mark as u8]
                            || mark == ' ' && !gap.is_empty() && !gap.contains(&b'\n')
                    }
                    false => gap == b"\n" || gap.contains(&b'\n') && gap.trim_ascii().is_empty(),
                };
                is_sound.then(|| numbers.push(number))?;
            }
        }
        Some(())
    })?;
    Some(numbers.into_pyarray(py))
}

/// Python's own `count` takes a fifth as long as parsing does.
#[pyfunction]
pub fn count_lines(text: &str) -> usize {
    memchr::memchr_iter(b'\n', text.as_bytes()).count()
}
