//! Ruge and Stüben's choice of the nodes that the next coarser level keeps.

use std::collections::VecDeque;

use super::graph::{Graph, Network};

/// A link is strong if it has this share of the greatest conductance at its node.
const STRONG: f32 = 0.25;

/// The links on which each node depends strongly, with their conductances. The ground is left out.
pub fn strong_links(network: Network) -> (Graph, Vec<f32>) {
    let (nodes, entries) = (network.graph.rows(), network.graph.columns.len());
    let (mut strong, mut conductances) = (Graph::with_capacity(nodes, entries / 2), Vec::with_capacity(entries / 2));
    let mut kept = Vec::new();
    for node in 0..nodes {
        let least = STRONG * network.links(node).fold(0.0, |most, (_, by)| if by > most { by } else { most });
        // Strength is too erratic for a branch, so every link is written, and the weak ones are written over.
        kept.resize(kept.len().max(network.graph.entries(node).len()), (0, 0.0));
        let mut count = 0;
        for (to, by) in network.links(node) {
            kept[count] = (to as u32, by);
            count += usize::from((by >= least) & (by > 0.0) & (to < nodes));
        }
        strong.columns.extend(kept[..count].iter().map(|link| link.0));
        conductances.extend(kept[..count].iter().map(|link| link.1));
        strong.end_row();
    }
    (strong, conductances)
}

/// What has been decided for a node.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Open,
    Coarse,
    /// It depends strongly on a coarse node.
    Fine,
    /// It needs no coarse node, or reaches one in two strong links.
    Distant,
}

/// Whether each node is kept. The node that most others depend on is kept first, and those others are dropped.
pub fn coarse_nodes(strong: &Graph) -> Vec<bool> {
    let (dependents, mut roles) = (strong.transpose(), vec![Role::Open; strong.rows()]);
    let mut scores: Vec<usize> = (0..strong.rows()).map(|node| dependents.row(node).len()).collect();
    // A node is queued again whenever its score changes, and its earlier places are skipped.
    let mut queues = vec![VecDeque::new(); 2 * scores.iter().max().unwrap_or(&0) + 1];
    scores.iter().zip(0_u32..).for_each(|(&score, node)| queues[score].push_back(node));
    let mut top = queues.len() - 1;
    loop {
        let Some(node) = queues[top].pop_front().map(|node| node as usize) else {
            let Some(lower) = top.checked_sub(1) else { break };
            top = lower;
            continue;
        };
        if roles[node] != Role::Open || scores[node] != top {
            continue;
        }
        let is_served = |other: &u32| matches!(roles[*other as usize], Role::Coarse | Role::Fine);
        if top == 0 && (strong.row(node).is_empty() || strong.row(node).iter().any(is_served)) {
            roles[node] = Role::Distant;
            continue;
        }
        roles[node] = Role::Coarse;
        for &dependent in dependents.row(node) {
            if roles[dependent as usize] == Role::Open {
                roles[dependent as usize] = Role::Fine;
                for &other in strong.row(dependent as usize).iter().filter(|&&it| roles[it as usize] == Role::Open) {
                    scores[other as usize] += 1;
                    queues[scores[other as usize]].push_back(other);
                    top = top.max(scores[other as usize]);
                }
            }
        }
        for &other in strong.row(node).iter().filter(|&&other| roles[other as usize] == Role::Open) {
            scores[other as usize] -= 1;
            queues[scores[other as usize]].push_back(other);
        }
    }
    roles.into_iter().map(|role| role == Role::Coarse).collect()
}
