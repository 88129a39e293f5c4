// Package rank orders candidates, such as relays, networks or servers, by
// several attributes at once. It implements Li, Yan, Zhang, Liu and Yuan,
// "Pairwise-based Multi-Attribute Decision Making Approach for Wireless
// Network", and the traditional methods that the paper compares itself with.
//
// A candidate is a slice of [Value], one for each attribute, from 0 (worst) to
// 1 (best); a [Scale] maps readings to that range. Nobody supplies weights: an
// attribute weighs as much as it varies. [Compare] weighs two candidates on
// their own, [Sort] orders a whole set, and a [Ranking] keeps an order while
// candidates come, change and go.
//
// # Cycles
//
// With three or more attributes, or with missing ones, a can beat b, b beat c,
// and c beat a. Never give Compare to package sort or slices. Every function
// here is defined on cycles and on ties, and [Cycles] finds the former.
//
// # Determinism
//
// The same input gives the same result, bit for bit, on every architecture.
package rank

// A compiler may fuse a product and a sum into one instruction that rounds
// once. An explicit conversion forbids that, which is why products in this
// package are written float64(x * y).
