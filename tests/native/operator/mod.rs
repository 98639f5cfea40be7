//! Seeded schedules with an operator in them. Between and during migrations, the operator changes settings, swaps and
//! empties buckets, resets and accepts, while lifecycle rules expire objects and a second deployment shares main.
//!
//! The other simulations interleave single requests to the buckets. Here a step is a whole invocation, and after each
//! one `promises.rs` checks promises 1, 3, 4, 6 and 7.

mod actions;
mod layout;
mod promises;

use actions::World;
use layout::Layout;

use super::seeds::{Seeds, dice};

const SCHEDULES: u32 = 1500;
const STEPS: usize = 50;
const KEYS: [&str; 4] = ["a", "a-b", "a/b", "B"];

/// Returns the rare states that the schedule has met.
fn simulate(seed: u32) -> Vec<&'static str> {
    let mut below = dice(seed);
    let mut world = World::new(Layout::ALL[below(Layout::ALL.len())], &mut below);
    for _ in 0..STEPS {
        let key = KEYS[below(KEYS.len())];
        match below(40) {
            0..3 => world.read(key),
            3..5 => world.read_in_second_deployment(key),
            5..7 => world.upload(key),
            7..9 => world.delete(key),
            9..11 => world.write_to_fallback(key),
            11 => world.correct_header_in_fallback(key),
            12 => world.remove_from_fallback(key),
            13 => world.write_to_main(key),
            14 => world.expire_in_main(key),
            15 => world.deny_in_main((below(2) == 0).then_some(key)),
            16 if below(3) == 0 => world.empty_main(),
            16 | 17 => world.empty_fallback(),
            18 | 19 => world.swap_fallback(),
            20 => world.toggle_skip_fallback(),
            21..23 => world.preview_reset(),
            23..25 => world.apply_preview(),
            25 => world.reset_without_preview(),
            26..28 => world.read_report(),
            28..30 => world.accept_report(),
            30..32 => world.start_migration(below(4) == 0),
            32..35 => world.work(1 + below(4)),
            _ => {
                world.start_migration(false);
                world.work(100);
            }
        }
        world.check().unwrap();
    }
    std::mem::take(&mut world.met)
}

#[test]
fn the_promises_hold_whatever_the_operator_does() {
    let seeds = Seeds::new(SCHEDULES);
    let met = seeds.run(simulate).concat();
    for case in ["ready", "ready to go back", "a waived key", "a kept change", "a last copy", "a refused write"] {
        seeds.assert_often_met(case, met.iter().filter(|other| **other == case).count(), 30);
    }
}
