//! Every layout against sums over a plain table.

use super::*;
use crate::kernels::scattered::thin_width;
use crate::team::Size;
use proptest::prelude::*;

const ROWS: usize = 43;
const COLS: usize = 41;

fn close(found: &[f64], expected: impl Iterator<Item = f64>) {
    let expected: Vec<f64> = expected.collect();
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).abs() <= 1e-9 * (1.0 + expected.abs()), "{found} {expected}");
    }
}

fn check(matrix: &dyn Matrix, at: &dyn Fn(usize, usize) -> f64, team: &Team) {
    check_about(true, matrix, at, team);
}

fn check_about(
    is_centred: bool,
    matrix: &dyn Matrix,
    at: &dyn Fn(usize, usize) -> f64,
    team: &Team,
) {
    let weights: Vec<f64> = (0..ROWS).map(|i| ((i + 1) % 3) as f64).collect();
    let probe: Vec<f64> = (0..ROWS).map(|i| (i as f64).sin()).collect();
    let over_rows = |term: &dyn Fn(usize) -> f64| (0..ROWS).map(term).sum::<f64>();
    let mean = |j| over_rows(&|i| weights[i] * at(i, j)) / over_rows(&|i| weights[i]);
    let means: Vec<f64> = (0..COLS).map(|j| if is_centred { mean(j) } else { 0.0 }).collect();
    let centred = |i, j| at(i, j) - means[j];
    let product = |j| over_rows(&|i| probe[i] * centred(i, j));

    let request = SurveyRequest {
        weights: Param::Each(&weights),
        centred: is_centred,
        probe: Some(&probe),
        sketch: true,
    };
    let found = survey(matrix, &request, team).unwrap();
    close(&found.centres, means.iter().copied());
    close(&found.squares, (0..COLS).map(|j| over_rows(&|i| weights[i] * centred(i, j).powi(2))));
    close(&found.products, (0..COLS).map(product));
    if let Some(sketch) = found.sketch {
        let mut rough = [0.0; COLS];
        let bound = sketch.transpose_times(&probe, &mut rough, team).unwrap();
        assert!((0..COLS).all(|j| (rough[j] - product(j)).abs() <= bound * sketch.units()[j]));
    }

    for spacing in [1, 20] {
        let x: Vec<f64> = (0..COLS).map(|j| if j % spacing == 0 { 1.5 } else { 0.0 }).collect();
        let mut out = [0.0; ROWS];
        matrix.times(&x, Some(&means), &mut out, team).unwrap();
        close(&out, (0..ROWS).map(|i| (0..COLS).map(|j| x[j] * centred(i, j)).sum()));
    }
    let (columns, mut out) = (vec![40, 3, 7], [0.0; 3]);
    matrix.transpose_times(&probe, Some(&means), Some(&columns), &mut out, team).unwrap();
    close(&out, columns.iter().map(|&j| product(j)));

    for &j in &columns {
        close(
            &[matrix.shifted_dot(j, 0.0, &probe)],
            [over_rows(&|i| probe[i] * at(i, j))].into_iter(),
        );
        let mut out = [1.0; ROWS];
        matrix.shifted_axpy(j, 0.0, 2.0, Some(&weights), &mut out);
        close(&out, (0..ROWS).map(|i| 1.0 + 2.0 * weights[i] * at(i, j)));
    }

    let mut visited = 0;
    matrix.visit_rows(&[0, 5, 6, 36, 2], &mut |k, row| {
        close(row, (0..COLS).map(|j| at([0, 5, 6, 36, 2][k], j)));
        visited += 1;
    });
    assert_eq!(visited, 5);
    for count in [1, 3, 18] {
        let (width, entry) = (thin_width(count), |i: usize, k: usize| ((i + 2 * k) as f64).cos());
        let several = Several { matrix, centres: Some(&means), count };
        let x = Vec::from_iter((0..count * COLS).map(|at| entry(at % COLS, at / COLS)));
        let (mut thin, mut long) = (vec![0.0; ROWS * width], vec![0.0; count * COLS]);
        several.times(&x, &mut thin, team).unwrap();
        for (i, row) in thin.chunks(width).enumerate() {
            let product = |k| (0..COLS).map(|j| centred(i, j) * entry(j, k)).sum();
            close(&row[..count], (0..count).map(product));
        }
        let write = |i, row: &mut [f64]| (0..count).for_each(|k| row[k] = entry(i, k));
        several.transpose_times(&write, &mut long, team).unwrap();
        let product = |at| over_rows(&|i| centred(i, at % COLS) * entry(i, at / COLS));
        close(&long, (0..count * COLS).map(product));

        let bend = |first: usize, band: &mut [f64]| {
            for (i, row) in (first..).zip(band.chunks_mut(width)) {
                (0..count).for_each(|k| row[k] = weights[i] * row[k] + entry(i, k));
            }
        };
        let bent = |i: usize, k: usize| weights[i] * thin[i * width + k] + entry(i, k);
        let totals = several.bent_times(&x, &bend, &mut long, team).unwrap();
        close(&totals, (0..count).map(|k| over_rows(&|i| bent(i, k))));
        let product = |at| over_rows(&|i| centred(i, at % COLS) * bent(i, at / COLS));
        close(&long, (0..count * COLS).map(product));
    }

    let centres = columns.iter().map(|&j| means[j]).collect();
    let scaled =
        Scaled { matrix, row_scales: Some(&weights), columns, centres, factors: vec![2.0; 3] };
    let inner = |j| over_rows(&|i| (2.0 * weights[i]).powi(2) * centred(i, 40) * centred(i, j));
    close(&scaled.gram::<f64>(1, team).unwrap(), [40, 3, 7].into_iter().map(inner));
}

#[test]
fn blocks_of_rows_are_as_if_they_were_joined() {
    let team = Team::new(Size::Exactly(2));
    let at = |i: usize, j: usize| ((i * j + i) % 7 + 100 * (j % 2)) as f64;
    // Row 2, which is a block of its own, has no weight.
    let spans = [0..2, 2..3, 3..20, 20..ROWS];
    for order in [Order::ByColumn, Order::ByRow] {
        let tables = spans.clone().map(|rows| {
            let entry = |k: usize| match order {
                Order::ByRow => at(rows.start + k / COLS, k % COLS),
                Order::ByColumn => at(rows.start + k % rows.len(), k / rows.len()),
            };
            Vec::from_iter((0..rows.len() * COLS).map(entry))
        });
        let blocks = tables.iter().map(|it| dense(it, (it.len() / COLS, COLS), order).unwrap());
        let matrix = Stacked::of(blocks.collect()).unwrap();
        for is_centred in [false, true] {
            check_about(is_centred, &*matrix, &at, &team);
        }
    }
}

#[test]
fn a_border_is_as_if_it_were_stored() {
    let (team, constant) = (Team::new(Size::Exactly(2)), 1.5);
    let inside = |i: usize, j: usize| ((i * j + i) % 7) as f64;
    for order in [Order::ByColumn, Order::ByRow] {
        let table = |rows: usize, cols: usize| -> Vec<f64> {
            let entry = |k| {
                if order == Order::ByRow {
                    inside(k / cols, k % cols)
                } else {
                    inside(k % rows, k / rows)
                }
            };
            (0..rows * cols).map(entry).collect()
        };
        let (narrow, short) = (table(ROWS, COLS - 1), table(ROWS - 1, COLS));
        let wider =
            WithColumn { inner: dense(&narrow, (ROWS, COLS - 1), order).unwrap(), constant };
        for is_centred in [false, true] {
            check_about(
                is_centred,
                &wider,
                &|i, j| if j + 1 == COLS { constant } else { inside(i, j) },
                &team,
            );
        }
        let taller = WithRow { inner: dense(&short, (ROWS - 1, COLS), order).unwrap(), constant };
        check_about(
            false,
            &taller,
            &|i, j| if i + 1 == ROWS { constant } else { inside(i, j) },
            &team,
        );
    }
}

#[test]
fn sparse_rows_keep_the_digits_of_a_column_far_from_zero() {
    // Column 3 is full, and column 7 lacks only rows that have no weight.
    let is_far = |i: usize, j: usize| j == 3 || j == 7 && !(i + 1).is_multiple_of(3);
    let at = |i: usize, j: usize| {
        (i * j % 5) as f64
            + if is_far(i, j) { 2f64.powi(if j == 3 { 20 } else { 16 }) } else { 0.0 }
    };
    let at = |i: usize, j: usize| if j == 7 && !is_far(i, j) { 0.0 } else { at(i, j) };
    let (mut values, mut indices, mut starts) = (vec![], vec![], vec![0]);
    for i in 0..ROWS {
        for j in (0..COLS).filter(|&j| at(i, j) != 0.0) {
            values.push(at(i, j));
            indices.push(j as i32);
        }
        starts.push(values.len() as i32);
    }
    let team = Team::new(Size::Exactly(2));
    for rowwise in [Rowwise::InPlace, Rowwise::Turned] {
        let form = (Order::ByRow, rowwise);
        let matrix = sparse((&values, &indices, &starts), (ROWS, COLS), form, &team).unwrap();
        assert_eq!(matrix.given_rows().is_some(), rowwise == Rowwise::Turned);
        check(&*matrix, &at, &team);
    }
}

#[test]
fn a_gram_matrix_is_the_same_in_tiles() {
    // So many workers have no room for a sum each.
    let (rows, width, crowd) = (1100, 310, Team::new(Size::Exactly(40)));
    assert!(crowd.workers_holding(8 * width * width, 0) < crowd.workers());
    let at = |i: usize, j: usize| ((i * j + i + j) % 11) as f64;
    let values = Vec::from_iter((0..rows * width).map(|k| at(k / width, k % width)));
    let matrix = &*dense(&values, (rows, width), Order::ByRow).unwrap();
    let (columns, centres, factors) = ((0..width).collect(), vec![0.0; width], vec![1.0; width]);
    let scaled = Scaled { matrix, row_scales: None, columns, centres, factors };
    let fill = |rows: Range<usize>, panel: &mut [f64], stride: usize| {
        for (i, row) in rows.zip(panel.chunks_mut(stride)) {
            row[..width].copy_from_slice(&values[i * width..][..width]);
        }
    };
    let by_rows = gram_of_rows((rows, width), &fill, &crowd).unwrap();
    for gram in [by_rows, scaled.gram(width, &crowd).unwrap(), scaled.gram(250, &crowd).unwrap()] {
        for (j, column) in gram.chunks(width).enumerate().step_by(7) {
            close(&column[j..], (j..width).map(|k| (0..rows).map(|i| at(i, j) * at(i, k)).sum()));
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(30))]
    #[test]
    fn all_layouts_agree_with_a_table(
        entries in prop::collection::vec((0..ROWS, 0..COLS, -9..9i8), 0..900),
        workers in 1..4usize,
    ) {
        let team = Team::new(Size::Exactly(workers));
        let mut table = [[0.0f32; COLS]; ROWS];
        entries.iter().for_each(|&(i, j, value)| table[i][j] += f32::from(value));
        let at = |i: usize, j: usize| f64::from(table[i][j]);
        check(&*dense(table.as_flattened(), (ROWS, COLS), Order::ByRow).unwrap(), &at, &team);
        let by_column: Vec<f64> = (0..ROWS * COLS).map(|k| at(k % ROWS, k / ROWS)).collect();
        check(&*dense(&by_column, (ROWS, COLS), Order::ByColumn).unwrap(), &at, &team);

        // Big-endian, with the rows in reverse and the entries doubled.
        let (encoding, mut bytes) = (Encoding::named(">i2").unwrap(), Vec::new());
        table.iter().rev().flatten().for_each(|&it| bytes.extend((2 * it as i16).to_be_bytes()));
        for order in [Order::ByColumn, Order::ByRow] {
            let rows = Axis::new((0..ROWS).rev().map(|i| 2 * COLS * i).collect(), None, encoding);
            let cols = Axis::new((0..COLS).map(|j| 2 * j).collect(), Some(vec![0.5; COLS]), encoding);
            let matrix = Mapped::new(&bytes, [rows, cols], order, 1 << 20).unwrap();
            check(&matrix, &at, &team);
            assert!(matrix.hold_columns(&Vec::from_iter(0..COLS), &team).unwrap());
            check(&matrix, &at, &team);
        }

        for (order, lines) in [(Order::ByColumn, COLS), (Order::ByRow, ROWS)] {
            // Unsorted within a line, with repeats and explicit zeros.
            let (mut values, mut indices, mut starts) = (vec![], vec![], vec![0]);
            for line in 0..lines {
                for &(i, j, value) in &entries {
                    let (major, minor) = if order == Order::ByRow { (i, j) } else { (j, i) };
                    if major == line {
                        values.push(f64::from(value));
                        indices.push(minor as i32);
                    }
                }
                starts.push(values.len() as i32);
            }
            for rowwise in [Rowwise::Turned, Rowwise::InPlace] {
                let matrix = sparse((&values, &indices, &starts), (ROWS, COLS), (order, rowwise), &team).unwrap();
                check(&*matrix, &at, &team);
                matrix.keep_near(&[7, 0, 20, 3, 40], &team).unwrap();
                check(&*matrix, &at, &team);
            }
        }
    }
}
