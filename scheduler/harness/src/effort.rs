//! How long the random tests and the models search.

/// How many times longer than usual the tests run: the environment's `SGT_EFFORT`, or 1.
pub fn effort() -> usize {
    std::env::var("SGT_EFFORT").map_or(1, |text| {
        let effort = text.parse().ok().filter(|&effort| effort > 0);
        effort.expect("SGT_EFFORT must be a whole number from 1")
    })
}
