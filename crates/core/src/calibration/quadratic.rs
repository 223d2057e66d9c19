//! A small quadratic programme, by the dual method of Goldfarb and Idnani (1983).

use nalgebra::{Cholesky, Dyn};

use super::{Matrix, Vector};

/// `normal . step >= least`
#[derive(Clone, Debug)]
pub(super) struct HalfSpace {
    pub normal: Vector,
    pub least: f64,
}

/// The step that minimises `gradient . step + step' curvature step / 2` within the half spaces, if they meet.
pub(super) fn minimise(curvature: &Cholesky<f64, Dyn>, gradient: &Vector, half_spaces: &[HalfSpace]) -> Option<Vector> {
    // Where the curvature is the identity, the answer is the nearest allowed point to the free minimum.
    let lower = curvature.l();
    let whiten = |half_space: &HalfSpace| {
        let normal = lower.solve_lower_triangular(&half_space.normal)?;
        let length = normal.norm();
        (length > 0.0).then(|| HalfSpace { normal: normal / length, least: half_space.least / length })
    };
    let half_spaces: Vec<HalfSpace> = half_spaces.iter().filter_map(whiten).collect();
    let nearest = project(-lower.solve_lower_triangular(gradient)?, &half_spaces)?;
    lower.tr_solve_lower_triangular(&nearest)
}

fn project(mut point: Vector, half_spaces: &[HalfSpace]) -> Option<Vector> {
    let rounding = 1e-13 * point.norm();
    // The constraints that the point leans on, and how hard.
    let mut active: Vec<(usize, f64)> = Vec::new();
    for _ in 0..10 * (half_spaces.len() + 1) {
        let shortfall = |i: usize| half_spaces[i].least - half_spaces[i].normal.dot(&point);
        let idle = (0..half_spaces.len()).filter(|i| active.iter().all(|(held, _)| held != i));
        let worst = idle.max_by(|&a, &b| shortfall(a).total_cmp(&shortfall(b)));
        match worst.filter(|&i| shortfall(i) > rounding + 1e-14) {
            Some(entering) => lean_on(entering, half_spaces, &mut active, &mut point)?,
            None => return Some(point),
        }
    }
    None
}

/// Moves the point onto one more constraint, letting go of any that would have to pull.
fn lean_on(
    entering: usize,
    half_spaces: &[HalfSpace],
    active: &mut Vec<(usize, f64)>,
    point: &mut Vector,
) -> Option<()> {
    let half_space = &half_spaces[entering];
    let mut force = 0.0;
    loop {
        let held = Matrix::from_fn(point.len(), active.len(), |row, column| half_spaces[active[column].0].normal[row]);
        let relief = held.tr_mul(&held).cholesky()?.solve(&held.tr_mul(&half_space.normal));
        let direction = &half_space.normal - &held * &relief;
        let is_free = direction.norm_squared() > 1e-13;
        let to_wall = (half_space.least - half_space.normal.dot(point)) / direction.norm_squared();
        let releases = (0..active.len()).filter(|&j| relief[j] > 0.0).map(|j| (j, active[j].1 / relief[j]));
        let release = releases.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|&(_, at)| !is_free || at < to_wall);

        let distance = release.map(|(_, at)| at).or(is_free.then_some(to_wall))?;
        *point += direction * distance;
        force += distance;
        active.iter_mut().zip(&relief).for_each(|((_, held), relief)| *held -= distance * relief);
        match release {
            Some((j, _)) => drop(active.remove(j)),
            None => {
                active.push((entering, force));
                return Some(());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair(x: f64, y: f64) -> Vector {
        Vector::from_row_slice(&[x, y])
    }

    fn half_space(x: f64, y: f64, least: f64) -> HalfSpace {
        HalfSpace { normal: pair(x, y), least }
    }

    #[test]
    fn finds_a_corner_despite_a_repeated_wall() {
        // 2x^2 + 2xy + y^2 + 4x - y is least at (-2.5, 3), and at (0, 1) once x >= 0 and x + y >= 1.
        let curvature = Matrix::from_row_slice(2, 2, &[4.0, 2.0, 2.0, 2.0]).cholesky().unwrap();
        let half_spaces = [
            half_space(1.0, 0.0, 0.0),
            half_space(2.0, 0.0, 0.0),
            half_space(1.0, 1.0, 1.0),
            half_space(0.0, -1.0, -2.0),
        ];
        let step = minimise(&curvature, &pair(4.0, -1.0), &half_spaces).unwrap();
        assert!((step - pair(0.0, 1.0)).norm() < 1e-12);
    }

    #[test]
    fn walls_that_do_not_meet_give_no_step() {
        let curvature = Matrix::identity(2, 2).cholesky().unwrap();
        assert_eq!(
            minimise(&curvature, &pair(1.0, 1.0), &[half_space(1.0, 0.0, 1.0), half_space(-1.0, 0.0, 0.0)]),
            None
        );
    }
}
