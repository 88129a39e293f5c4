// Package radio causes the findings of meshrankctl doctor that need a radio,
// on mac80211_hwsim.
package radio
