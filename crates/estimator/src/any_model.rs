//! A [`Model`] of any type behind one pointer, so that the estimator is compiled once and not for each model.

use std::sync::Arc;

use crate::{Cost, Failure, Model, ModelError, Prior, Resolution, Resolves, SimdBatch, Span, Term};

/// Evaluates SIMD batches of one term, in a workspace of its own.
pub type Evaluator<'a> = Box<dyn FnMut(&mut SimdBatch<'_>) -> Result<(), Failure> + Send + 'a>;

/// A model's set-up for one term. Calling it gives an evaluator for one thread.
pub type TermSetup<'a> = Box<dyn Fn() -> Evaluator<'a> + Send + Sync + 'a>;

/// Declares [`AnyModel`] with the listed methods of [`Model`], and implements it for every model.
macro_rules! any_model {
    ($(fn $method:ident(&self $(, $argument:ident: $type:ty)*) -> $result:ty;)*) => {
        /// The methods of [`Model`], without its associated types.
        #[allow(missing_docs, reason = "they are those of `Model`")]
        pub trait AnyModel: Sync {
            $(fn $method(&self $(, $argument: $type)*) -> $result;)*

            fn set_up(&self, term: &Term) -> Result<(TermSetup<'_>, Cost), ModelError>;
        }

        impl<M: Model> AnyModel for M {
            $(fn $method(&self $(, $argument: $type)*) -> $result {
                Model::$method(self $(, $argument)*)
            })*

            fn set_up(&self, term: &Term) -> Result<(TermSetup<'_>, Cost), ModelError> {
                self.prepare(term).map(|(plan, cost)| (evaluators(self, Arc::new(plan)), cost))
            }
        }
    };
}

any_model! {
    fn outputs(&self) -> Vec<String>;
    fn is_random(&self, output: usize) -> bool;
    fn may_switch(&self) -> bool;
    fn focuses(&self) -> bool;
    fn vector_weights(&self, output: usize, term: &Term) -> Option<Vec<f64>>;
    fn inner_product(&self, output: usize, a: (&Term, &[f64]), b: (&Term, &[f64])) -> f64;
    fn has_axes(&self) -> bool;
    fn may_gain_by_axes(&self) -> bool;
    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError>;
    fn candidates(&self, span: &Span) -> Result<Vec<Resolution>, ModelError>;
    fn mesh_size(&self, resolution: &Resolution) -> f64;
    fn resolves(&self, resolution: &Resolution) -> Resolves;
    fn order(&self) -> f64;
    fn bias_order(&self) -> f64;
    fn prior(&self, term: &Term, output: usize) -> Option<Prior>;
    fn forecast(&self, term: &Term) -> Cost;
}

fn evaluators<M: Model>(model: &M, plan: Arc<M::Plan>) -> TermSetup<'_> {
    Box::new(move || {
        let (plan, mut workspace) = (Arc::clone(&plan), model.workspace(&plan));
        Box::new(move |batch| model.sample(&plan, &mut workspace, batch))
    })
}
