//! The dense kernels beside a plain streaming loop, on a matrix far larger than the caches.

use pyasync_core::kernels::{axpy, dot, vectorised};
use pyasync_core::matrix::{Order, dense};
use pyasync_core::memory::{Aligned, zeroed};
use pyasync_core::team::{Size, Team, available_cores};
use std::hint::black_box;
use std::time::Instant;

const ROWS: usize = 2048;
const COLS: usize = 50_000;

/// Reads every word once and does next to nothing with it.
fn stream(words: &[u64]) -> u64 {
    vectorised(
        #[inline(always)]
        || words.iter().fold(0, |all, word| all ^ word),
    )
}

fn main() -> pyasync_core::Result<()> {
    let mut values = Aligned::<f64>::zeroed(ROWS * COLS)?;
    values.fill(0.5);
    let (singles, vector): (&[f32], _) = (bytemuck::cast_slice(&values), vec![1.0; ROWS]);
    let mut gradient = zeroed(COLS)?;
    for workers in [1, available_cores()] {
        let team = Team::new(Size::Exactly(workers));
        let pieces = || singles.chunks(1 << 20);
        let by_column = dense(&values, (ROWS, COLS), Order::ByColumn)?;
        let by_row = dense(&values, (ROWS, COLS), Order::ByRow)?;
        let names = ["streaming loop", "dot", "update", "gradient, F order", "gradient, C order"];
        let mut seconds = [const { Vec::new() }; 5];
        for _ in 0..9 {
            for (kernel, seconds) in seconds.iter_mut().enumerate() {
                let start = Instant::now();
                match kernel {
                    0 => team.for_each(0, pieces(), |piece| {
                        black_box(stream(bytemuck::cast_slice(piece)));
                    }),
                    1 | 2 => team.for_each(0, pieces(), |piece| {
                        let mut state = Aligned::<f32>::zeroed(ROWS).expect("a small vector");
                        for column in piece.chunks(ROWS) {
                            match kernel {
                                1 => _ = black_box(dot(column, &state)),
                                _ => axpy(0.5, column, black_box(&mut state)),
                            }
                        }
                    }),
                    3 => by_column.transpose_times(&vector, None, None, &mut gradient, &team),
                    _ => by_row.transpose_times(&vector, None, None, &mut gradient, &team),
                }?;
                seconds.push(start.elapsed().as_secs_f64());
            }
        }
        let medians = seconds.map(|mut seconds| {
            seconds.sort_by(f64::total_cmp);
            seconds[seconds.len() / 2]
        });
        for (name, median) in names.iter().zip(medians) {
            let (rate, share) = (size_of_val(singles) as f64 / median / 1e9, medians[0] / median);
            println!("{workers} thread(s)  {name:18} {rate:5.1} GB/s  {:4.0}%", 100.0 * share);
        }
    }
    Ok(())
}
