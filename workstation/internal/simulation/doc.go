// Package simulation has only tests. They run a workstation's real parts through a seeded mix of work and
// faults, and compare the result with a model after each fault. docs/internals/recovery.md says how to run more.
package simulation
