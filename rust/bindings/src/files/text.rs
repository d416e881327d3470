//! Blocks of regular lines, whose numbers `lexical` converts. All that is doubtful gives `None`:
//! Python's careful readers then cope, or name the line at fault.

use lexical_core::{
    ParseFloatOptions, format::STANDARD, parse_partial, parse_partial_with_options,
};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// The text that is left. It ends in a newline.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn eat(&mut self, byte: u8) -> bool {
        self.0.strip_prefix(&[byte]).map(|rest| self.0 = rest).is_some()
    }

    fn take_while(&mut self, test: impl Fn(u8) -> bool) -> &'a [u8] {
        let len = self.0.iter().take_while(|&&byte| test(byte)).count();
        self.0.split_off(..len).unwrap_or_default()
    }

    #[inline(always)]
    fn number(&mut self, style: &ParseFloatOptions) -> Option<f64> {
        // Short whole numbers, such as indices, are far quicker to read here than as floats.
        let digits = self.0.iter().take(9).map_while(|&it| char::from(it).to_digit(10));
        let (whole, len) = digits.fold((0, 0), |(whole, len), digit| (10 * whole + digit, len + 1));
        if len > 0 && self.0.get(len).is_some_and(|&next| next <= b' ') {
            self.0 = &self.0[len..];
            return Some(whole.into());
        }
        let (value, len) = parse_partial_with_options::<f64, STANDARD>(self.0, style).ok()?;
        self.0 = &self.0[len..];
        (len > 0 && value.is_finite()).then_some(value)
    }

    /// What lies between a pair of quotes, or before the next `end`.
    fn cell(&mut self, end: impl Fn(u8) -> bool) -> Option<&'a [u8]> {
        let start = self.0;
        if !self.eat(b'"') {
            return Some(self.take_while(|byte| !end(byte) && byte != b'\n' && byte != b'"'));
        }
        loop {
            self.take_while(|byte| byte != b'"' && byte >= b' ');
            if !self.eat(b'"').then(|| self.eat(b'"'))? {
                return Some(&start[1..start.len() - self.0.len() - 1]);
            }
        }
    }
}

fn quoted_or_boolean(cell: &[u8], style: &ParseFloatOptions) -> Option<f64> {
    let mut rest = Cursor(cell);
    let truth = [&b"false"[..], b"true"].iter().position(|it| it.eq_ignore_ascii_case(cell));
    truth.map(|it| it as f64).or_else(|| rest.number(style).filter(|_| rest.0.is_empty()))
}

/// The count of rows, and row after row their numbers and their texts. `places` has for each column
/// its place among a row's numbers, or -1 for a text and -2 for what is dropped. A space as the
/// `delimiter` stands for any run of blanks.
#[pyfunction]
pub fn parse_rows<'py>(
    py: Python<'py>,
    text: &str,
    delimiter: char,
    mark: char,
    places: Vec<isize>,
) -> Option<(usize, Array<'py, f64>, Vec<String>)> {
    let [delimiter, mark] = [delimiter, mark].map(|it| it.is_ascii().then_some(it as u8));
    let style = ParseFloatOptions::builder().decimal_point(mark?).build().ok()?;
    let (delimiter, width) = (delimiter?, places.iter().filter(|&&place| place >= 0).count());
    let is_blank = |byte| byte == b' ' || byte == b'\t' && delimiter == b' ';
    let ends = |byte| if delimiter == b' ' { is_blank(byte) } else { byte == delimiter };
    let (mut rest, mut rows) = (Cursor(text.as_bytes()), 0);
    let (mut numbers, mut texts) = (Vec::new(), Vec::new());
    py.detach(|| {
        while !rest.0.is_empty() {
            if rest.eat(b'\n') {
                continue;
            }
            numbers.resize((rows + 1) * width, 0.0);
            for (column, &place) in places.iter().enumerate() {
                (column == 0 || rest.0.split_off_first().is_some_and(|&it| ends(it)))
                    .then_some(())?;
                rest.take_while(is_blank);
                if let Ok(place) = usize::try_from(place) {
                    let is_plain = mark != Some(delimiter) && !b"\"tTfF".contains(rest.0.first()?);
                    numbers[rows * width + place] = match is_plain {
                        true => rest.number(&style)?,
                        false => quoted_or_boolean(rest.cell(ends)?, &style)?,
                    };
                    rest.take_while(|byte| is_plain && byte == b' ' && delimiter != b' ');
                    continue;
                }
                // Between blanks, a cell must not itself be some kind of blank.
                let is_seen = |cell: &&[u8]| cell.iter().any(u8::is_ascii_graphic);
                let cell = rest.cell(ends).filter(|cell| delimiter != b' ' || is_seen(cell))?;
                if place == -1 {
                    texts.push(str::from_utf8(cell).ok()?.replace("\"\"", "\""));
                }
            }
            rest.take_while(ends);
            rest.eat(b'\n').then(|| rows += 1)?;
        }
        Some(())
    })?;
    Some((rows, numbers.into_pyarray(py), texts))
}

type Samples<'py> = (Array<'py, f64>, (Array<'py, f64>, Array<'py, i32>, Array<'py, usize>));

/// LIBSVM's lines: the labels, and the values, indices and starts of a CSR matrix.
#[pyfunction]
pub fn parse_pairs<'py>(py: Python<'py>, text: &str) -> Option<Samples<'py>> {
    let (mut rest, style) = (Cursor(text.as_bytes()), ParseFloatOptions::new());
    let (mut labels, mut values, mut indices, mut starts) = (vec![], vec![], vec![], vec![0]);
    py.detach(|| {
        while !rest.0.is_empty() {
            labels.push(rest.number(&style)?);
            let mut last = -1;
            while rest.eat(b' ') && rest.0.first()?.is_ascii_digit() {
                let (index, len) = parse_partial::<i32>(rest.0).ok()?;
                rest.0 = rest.0[len..].strip_prefix(b":").filter(|_| index > last)?;
                values.push(rest.number(&style)?);
                indices.push(index);
                last = index;
            }
            rest.eat(b'\n').then(|| starts.push(values.len()))?;
        }
        Some(())
    })?;
    let matrix = (values.into_pyarray(py), indices.into_pyarray(py), starts.into_pyarray(py));
    Some((labels.into_pyarray(py), matrix))
}

/// Python's own `count` takes a fifth as long as parsing does.
#[pyfunction]
pub fn count_lines(text: &str) -> usize {
    let of_piece = |piece: &[u8]| piece.iter().map(|&byte| u8::from(byte == b'\n')).sum::<u8>();
    text.as_bytes().chunks(128).map(|piece| usize::from(of_piece(piece))).sum()
}
