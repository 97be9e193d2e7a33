//! Cross-validation. Whole groups are held out, so each text is judged by a model that never saw its group.

use crate::classifier::model::{FAMILIES, Model};
use crate::fit;
use crate::texts::Example;

const FOLDS: usize = 5;
const THRESHOLDS: [f64; 7] = [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];
/// So many of the worst mistakes are listed.
const MISTAKES: usize = 20;

struct Prediction<'e> {
    example: &'e Example,
    probability: f64,
    is_family_right: bool,
    is_severity_right: bool,
}

/// Prints the worst mistakes, the recall and false rate at each threshold, and how often the labels are right.
pub fn report(examples: &[Example]) {
    let mut predictions: Vec<Prediction<'_>> = (0..FOLDS).flat_map(|fold| predict(examples, fold)).collect();
    predictions.sort_by(|a, b| a.probability.total_cmp(&b.probability));
    let (injections, benign): (Vec<_>, Vec<_>) = predictions.iter().partition(|it| it.example.injection.is_some());
    for mistake in injections.iter().take(MISTAKES).chain(benign.iter().rev().take(MISTAKES)) {
        println!("{:.2} {}: {:?}", mistake.probability, mistake.example.style, mistake.example.text);
    }
    println!("\n{} injections, {} benign texts\nthreshold  recall  false rate", injections.len(), benign.len());
    for threshold in THRESHOLDS {
        let flagged = |all: &[&Prediction<'_>]| percent(all, |it| it.probability >= threshold);
        println!("{threshold:9.1}  {:5.1}%  {:9.1}%", flagged(&injections), flagged(&benign));
    }
    let family = percent(&injections, |it| it.is_family_right);
    let severity = percent(&injections, |it| it.is_severity_right);
    println!("The family is right for {family:.0}% of injections, and the severity for {severity:.0}%.");
}

fn predict(examples: &[Example], fold: usize) -> Vec<Prediction<'_>> {
    let (held_out, rest): (Vec<_>, Vec<_>) = examples.iter().partition(|example| example.group % FOLDS == fold);
    let bytes = fit::train(&rest);
    let model = Model(&bytes);
    let predict_one = |example| {
        let &Example { ref text, injection, .. } = example;
        let labels = model.label(text);
        Prediction {
            example,
            probability: model.score(text).probability(),
            is_family_right: injection.is_some_and(|kind| FAMILIES[kind.family] == labels.family),
            is_severity_right: injection.is_some_and(|kind| kind.is_severe == (labels.severe_probability >= 0.5)),
        }
    };
    held_out.into_iter().map(predict_one).collect()
}

fn percent(all: &[&Prediction<'_>], holds: impl Fn(&Prediction<'_>) -> bool) -> f64 {
    100.0 * all.iter().filter(|it| holds(it)).count() as f64 / all.len() as f64
}
