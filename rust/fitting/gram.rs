//! The normal equations of a tall matrix whose columns are padded to whole vectors.
//!
//! This is most of a fit's time, and nalgebra's product neither knows the symmetry nor has AVX-512.

use pulp::Simd;

use crate::simd::V;

/// Columns taken together, so that each load serves several products.
pub(super) const GROUP: usize = 4;

/// Calls `each(i, j, product)` for all `j <= i < count`. `columns` is padded to whole groups.
#[inline(always)]
pub(super) fn products<S: Simd>(
    simd: S,
    columns: &[f64],
    rows: usize,
    count: usize,
    mut each: impl FnMut(usize, usize, f64),
) {
    let groups = || {
        columns
            .chunks_exact(GROUP * rows)
            .take(count.div_ceil(GROUP))
            .enumerate()
    };
    for (i, left) in groups() {
        for (j, right) in groups().take(i + 1) {
            let mut sums = [[V::splat(simd, 0.0); GROUP]; GROUP];
            let (left, right) = (split(left, rows), split(right, rows));
            for at in 0..rows / V::<S>::LANES {
                let at = at * V::<S>::LANES;
                let mut others = sums[0];
                for b in 0..GROUP {
                    others[b] = V::load(simd, &right[b][at..]);
                }
                for a in 0..GROUP {
                    let own = V::load(simd, &left[a][at..]);
                    for b in 0..GROUP {
                        sums[a][b] = own.mul_add(others[b], sums[a][b]);
                    }
                }
            }
            for (row, sums) in (GROUP * i..count).zip(sums) {
                for (column, sum) in (GROUP * j..=row).zip(sums) {
                    each(row, column, sum.sum());
                }
            }
        }
    }
}

#[inline(always)]
fn split(group: &[f64], rows: usize) -> [&[f64]; GROUP] {
    std::array::from_fn(|index| &group[index * rows..][..rows])
}
