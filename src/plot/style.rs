//! How each engine is drawn. It has one colour in every plot, and ours are bold among thin rivals.

use plotters::prelude::*;

// Ours are from Okabe and Ito's palette, and the rivals' from Tol's muted one. Colour-blind readers can
// tell the colours of each apart.
const BLUE: RGBColor = RGBColor(0, 114, 178);
const VERMILION: RGBColor = RGBColor(213, 94, 0);
const GREEN: RGBColor = RGBColor(0, 158, 115);
const SKY: RGBColor = RGBColor(86, 180, 233);
const INDIGO: RGBColor = RGBColor(51, 34, 136);
const ROSE: RGBColor = RGBColor(204, 102, 119);
const SAND: RGBColor = RGBColor(200, 180, 80);
const OLIVE: RGBColor = RGBColor(120, 120, 30);
const PURPLE: RGBColor = RGBColor(170, 68, 153);
const GREY: RGBColor = RGBColor(150, 150, 150);
const TEAL: RGBColor = RGBColor(68, 170, 153);

pub(super) struct Style {
    pub(super) line: ShapeStyle,
    /// Of a point.
    pub(super) radius: u32,
}

impl Style {
    /// Engines that share a colour never share a plot.
    pub(super) fn of(series: &str) -> Self {
        let (colour, is_ours) = match series {
            "store" | "indexed" => (BLUE, true),
            "stm" | "store-serializable" => (VERMILION, true),
            "scheduler" => (GREEN, true),
            "store-priority" => (SKY, true),
            "txn-db" | "2pl" | "lazy" => (INDIGO, false),
            "surrealmx" | "occ" | "lock-free" => (ROSE, false),
            "skipdb" | "tictoc" | "hand-over-hand" => (SAND, false),
            "fast-stm" | "coarse" => (PURPLE, false),
            "xstm" | "sequential" => (OLIVE, false),
            "mutex" | "mutex-hash" | "petgraph" => (BLACK, false),
            "daggy" => (TEAL, false),
            _ => (GREY, false),
        };
        let (width, radius) = if is_ours { (4, 5) } else { (1, 3) };
        let line = colour.stroke_width(width);
        Self { line, radius }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use sgt_workloads::{EngineKind, bomb, graph_bench};

    use super::*;

    #[test]
    fn the_engines_of_one_command_all_differ() {
        let graphs = graph_bench::Variant::ALL
            .iter()
            .map(|variant| variant.name());
        for names in [
            Vec::from_iter(EngineKind::ALL.iter().map(|engine| engine.name())),
            Vec::from_iter(bomb::Engine::ALL.iter().map(|engine| engine.name())),
            Vec::from_iter(graphs.chain(["daggy"])),
        ] {
            let colours = names.iter().map(|name| Style::of(name).line.color.rgb());
            assert_eq!(
                HashSet::<_>::from_iter(colours).len(),
                names.len(),
                "{names:?}"
            );
        }
    }
}
