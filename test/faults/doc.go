// Package faults tests the built binary on bbolt under kills, a full disk and
// damage, and the commands that an operator then needs.
//
// TEST_KILLS sets the number of kills, and TEST_SEED the seed of their timing.
package faults
