//! Fits the weights by stochastic gradient descent on the logistic loss.
//!
//! The result is the same on every machine: the order of the texts comes from a fixed seed, there is one thread, and
//! the arithmetic is only that which IEEE 754 defines exactly.

use crate::classifier::model::{
    BIAS, BUCKETS, FAMILIES, LABEL_BUCKETS, LABELS, MAX_WINDOW_SENTENCES, PRIOR, VERSION_BYTES, WEIGHT_STEP, bucket,
    logistic, scale, softmax, windows,
};
use crate::texts::{Example, Features};

/// How often every text is learned from. The weights are the mean over the second half of these rounds.
const EPOCHS: u32 = 80;
const LEARNING_RATE: f64 = 0.12;
/// The share of a text's features that is hidden each time, so that no single word decides.
const DROPOUT: f64 = 0.4;
/// The share by which all weights shrink after each round.
const DECAY: f64 = 0.015;
/// How often a text gets a benign sentence added, as it would have in a real page.
const PADDING: f64 = 0.5;

/// A model's bytes, fitted to `examples`.
pub fn train(examples: &[&Example]) -> Vec<u8> {
    let weights = fit_detector(examples).into_iter().chain(fit_labels(examples));
    let bytes: Vec<u8> = weights.map(|weight| ((weight / WEIGHT_STEP).round() as i8).cast_unsigned()).collect();
    let digest = bytes.iter().fold(0_u64, |digest, byte| Random(digest ^ u64::from(*byte)).next());
    let version = format!("ngram-{digest:016x}");
    [&version.as_bytes()[..VERSION_BYTES], &bytes].concat()
}

/// The weights that tell injections from benign text.
fn fit_detector(examples: &[&Example]) -> Vec<f64> {
    let (mut weights, mut average) = (vec![0.0; BUCKETS], vec![0.0; BUCKETS]);
    let (mut random, mut order) = (Random(1), examples.to_vec());
    let benign_sentences: Vec<&Features> =
        examples.iter().filter(|example| example.injection.is_none()).flat_map(|example| &example.sentences).collect();
    for epoch in 0..EPOCHS {
        random.shuffle(&mut order);
        for example in &order {
            // A text is as suspicious as its worst window, so that window is the one to learn from.
            let mut window = worst_window(example, &weights);
            if random.chance(PADDING) && window.len() < MAX_WINDOW_SENTENCES {
                window.push(benign_sentences[random.below(benign_sentences.len())]);
            }
            let factor = scale(window.iter().map(|sentence| sentence.words).sum()) / (1.0 - DROPOUT);
            let hashes = window.iter().flat_map(|sentence| &sentence.hashes);
            let kept: Vec<usize> =
                hashes.filter(|_| !random.chance(DROPOUT)).map(|hash| bucket(*hash, BUCKETS)).collect();
            let probability = logistic(BIAS + factor * kept.iter().map(|at| weights[*at]).sum::<f64>());
            let error = f64::from(example.injection.is_some()) - probability;
            for at in kept {
                weights[at] += LEARNING_RATE * error * factor;
            }
        }
        for (weight, mean) in weights.iter_mut().zip(&mut average) {
            if epoch >= EPOCHS / 2 {
                *mean += *weight / f64::from(EPOCHS - EPOCHS / 2);
            }
            *weight *= 1.0 - DECAY;
        }
    }
    average
}

fn worst_window<'e>(example: &'e Example, weights: &[f64]) -> Vec<&'e Features> {
    let sum = |sentence: &Features| sentence.hashes.iter().map(|hash| weights[bucket(*hash, BUCKETS)]).sum::<f64>();
    let sums: Vec<f64> = example.sentences.iter().map(sum).collect();
    let scored = windows(sums.len()).map(|window| {
        let words = example.sentences[window.clone()].iter().map(|sentence| sentence.words).sum();
        (sums[window.clone()].iter().sum::<f64>() * scale(words), window)
    });
    let (_, window) = scored.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
    example.sentences[window].iter().collect()
}

/// The weights that tell an injection's family and severity.
fn fit_labels(examples: &[&Example]) -> Vec<f64> {
    const LABEL_EPOCHS: u32 = 10;
    const LABEL_RATE: f64 = 0.1;
    let (mut weights, mut random) = (vec![[0.0; LABELS]; LABEL_BUCKETS], Random(2));
    let mut order: Vec<_> = examples.iter().filter_map(|example| Some((*example, example.injection?))).collect();
    for _ in 0..LABEL_EPOCHS {
        random.shuffle(&mut order);
        for (example, kind) in &order {
            let factor = scale(example.sentences.iter().map(|sentence| sentence.words).sum());
            let hashes = example.sentences.iter().flat_map(|sentence| &sentence.hashes).chain([&PRIOR]);
            let rows: Vec<usize> = hashes.map(|hash| bucket(*hash, LABEL_BUCKETS)).collect();
            let scores: [f64; LABELS] =
                std::array::from_fn(|label| factor * rows.iter().map(|row| weights[*row][label]).sum::<f64>());
            let mut errors: Vec<f64> =
                softmax(&scores[..FAMILIES.len()]).iter().map(|probability| -probability).collect();
            errors[kind.family] += 1.0;
            errors.push(f64::from(kind.is_severe) - logistic(scores[FAMILIES.len()]));
            for row in rows {
                for (weight, error) in weights[row].iter_mut().zip(&errors) {
                    *weight += LABEL_RATE * error * factor;
                }
            }
        }
    }
    weights.into_flattened()
}

/// SplitMix64. A library's generator may change its sequence from one release to the next.
struct Random(u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ (mixed >> 31)
    }

    fn below(&mut self, limit: usize) -> usize {
        (self.next() % limit as u64) as usize
    }

    fn chance(&mut self, probability: f64) -> bool {
        f64::from(self.next() as u32) < probability * f64::from(u32::MAX)
    }

    fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }
}
