//! Orders things that refer to each other, and finds their cycles.

use std::collections::BTreeMap;

pub(super) struct Sorted<N> {
    /// Each node after all that it leads to, except within a cycle.
    pub order: Vec<N>,
    /// Cycles that share no node, each as the nodes on it. There is one if the graph has any.
    pub cycles: Vec<Vec<N>>,
}

enum Mark {
    /// On the current path, at this position.
    Open(usize),
    Done,
}

/// A depth-first search with its own stack, since a chain can be as long as the policy.
pub(super) fn sort<N: Copy + Ord>(edges: &BTreeMap<N, Vec<N>>) -> Sorted<N> {
    let mut sorted = Sorted { order: Vec::new(), cycles: Vec::new() };
    let mut marks = BTreeMap::new();
    let targets = |node| edges.get(&node).into_iter().flatten();
    for &root in edges.keys() {
        if marks.contains_key(&root) {
            continue;
        }
        marks.insert(root, Mark::Open(0));
        let mut path = vec![(root, targets(root))];
        // No cycle is taken from below this position, which keeps their total length linear.
        let mut floor = 0;
        while let Some((node, rest)) = path.last_mut() {
            let Some(&next) = rest.next() else {
                marks.insert(*node, Mark::Done);
                sorted.order.push(*node);
                path.pop();
                floor = floor.min(path.len());
                continue;
            };
            match marks.get(&next) {
                Some(&Mark::Open(start)) if start >= floor => {
                    sorted.cycles.push(path.iter().skip(start).map(|(node, _)| *node).collect());
                    floor = path.len();
                }
                Some(_) => {}
                None => {
                    marks.insert(next, Mark::Open(path.len()));
                    path.push((next, targets(next)));
                }
            }
        }
    }
    sorted
}

/// A cycle as `a -> b -> a`.
pub(super) fn describe<N>(cycle: &[N], show: impl Fn(&N) -> String) -> String {
    cycle.iter().chain(cycle.first()).map(show).collect::<Vec<_>>().join(" -> ")
}
