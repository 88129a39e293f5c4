package nl80211

import (
	"bytes"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestRequests(t *testing.T) {
	roofs := Network{Name: "roofs", FrequencyMHz: 2437}
	full := Network{Name: "roofs", FrequencyMHz: 2437, Width: HT20, BSSID: mac, BeaconIntervalTU: 1000,
		BasicRatesKbit: []int{5500, 1000, 1000}, MulticastRateKbit: 5500}
	for _, tt := range []struct {
		name    string
		mode    Mode
		do      func(*Client) error
		command uint8
		want    [][]byte
	}{
		{"join an IBSS", ModeIBSS, func(c *Client) error { return c.JoinIBSS(3, full) }, unix.NL80211_CMD_JOIN_IBSS, [][]byte{
			attr(unix.NL80211_ATTR_SSID, []byte("roofs")), attr(unix.NL80211_ATTR_FREQ_FIXED), attr(unix.NL80211_ATTR_MAC, mac),
			onChannel6, u32(unix.NL80211_ATTR_WIPHY_CHANNEL_TYPE, unix.NL80211_CHAN_HT20), u32(unix.NL80211_ATTR_BEACON_INTERVAL, 1000),
			attr(unix.NL80211_ATTR_BSS_BASIC_RATES, []byte{2, 11}), u32(unix.NL80211_ATTR_MCAST_RATE, 55)}},
		{"join a mesh", ModeMesh, func(c *Client) error { return c.JoinMesh(3, roofs) }, unix.NL80211_CMD_JOIN_MESH, [][]byte{
			attr(unix.NL80211_ATTR_MESH_ID, []byte("roofs")),
			nested(unix.NL80211_ATTR_MESH_CONFIG, u8(unix.NL80211_MESHCONF_FORWARDING, 0), u8(unix.NL80211_MESHCONF_NOLEARN, 1)),
			onChannel6, u32(unix.NL80211_ATTR_WIPHY_CHANNEL_TYPE, unix.NL80211_CHAN_NO_HT)}},
		{"leave an IBSS", ModeIBSS, func(c *Client) error { return c.Leave(3) }, unix.NL80211_CMD_LEAVE_IBSS, nil},
		{"leave a mesh", ModeMesh, func(c *Client) error { return c.Leave(3) }, unix.NL80211_CMD_LEAVE_MESH, nil},
		{"leave an access point alone", ModeAP, func(c *Client) error { return c.Leave(3) }, unix.NL80211_CMD_GET_INTERFACE, nil},
		{"set the mode", ModeStation, func(c *Client) error { return c.SetMode(3, ModeMesh) }, unix.NL80211_CMD_SET_INTERFACE,
			[][]byte{u32(unix.NL80211_ATTR_IFTYPE, unix.NL80211_IFTYPE_MESH_POINT)}},
		{"move", ModeIBSS, func(c *Client) error { return c.MoveToNamespace(3, 9) }, unix.NL80211_CMD_SET_WIPHY_NETNS,
			[][]byte{u32(unix.NL80211_ATTR_NETNS_FD, 9)}},
		{"restrict rates", ModeIBSS, func(c *Client) error { return c.RestrictRates(3, 5180, []int{6000, 54000}) }, unix.NL80211_CMD_SET_TX_BITRATE_MASK,
			[][]byte{nested(unix.NL80211_ATTR_TX_RATES, nested(unix.NL80211_BAND_5GHZ, attr(unix.NL80211_TXRATE_LEGACY, []byte{12, 108})))}},
		{"allow all rates", ModeIBSS, func(c *Client) error { return c.RestrictRates(3, 0, nil) }, unix.NL80211_CMD_SET_TX_BITRATE_MASK, nil},
	} {
		var command uint8
		var got []byte
		c, _ := connect(t, func(cmd uint8, attributes []byte) ([][]byte, unix.Errno) {
			command, got = cmd, attributes
			return described(tt.mode), 0
		})
		err := tt.do(c)
		want := slices.Concat(u32(unix.NL80211_ATTR_IFINDEX, 3), slices.Concat(tt.want...))
		if err != nil || command != tt.command || !bytes.Equal(got, want) {
			t.Errorf("%s: %v\n got command %d, %x\nwant command %d, %x", tt.name, err, command, got, tt.command, want)
		}
	}
}

func TestBadNetworkNeverReachesTheKernel(t *testing.T) {
	c, _ := connect(t, func(uint8, []byte) ([][]byte, unix.Errno) {
		t.Error("a request was sent")
		return nil, 0
	})
	for cause, spoil := range map[string]func(*Network){
		"0 bytes":     func(n *Network) { n.Name = "" },
		"33 bytes":    func(n *Network) { n.Name = strings.Repeat("x", 33) },
		"in MHz":      func(n *Network) { n.FrequencyMHz = 6 },
		"width":       func(n *Network) { n.Width = 9 },
		"unicast":     func(n *Network) { n.BSSID = net.HardwareAddr{1, 0, 0, 0, 0, 1} },
		"BSSID 02:00": func(n *Network) { n.BSSID = mac[:2] },
		"5 TU":        func(n *Network) { n.BeaconIntervalTU = 5 },
		"11 kbit/s":   func(n *Network) { n.BasicRatesKbit = []int{11} },
		"7000 kbit/s": func(n *Network) { n.MulticastRateKbit = 7000 },
	} {
		n := Network{Name: "roofs", FrequencyMHz: 2437}
		spoil(&n)
		if err := c.JoinIBSS(3, n); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error with %q", err, cause)
		}
	}
}

func TestRefusalSaysWhatToDo(t *testing.T) {
	for errno, hint := range map[unix.Errno]string{
		unix.EPERM: "CAP_NET_ADMIN", unix.EALREADY: "leave", unix.ENETDOWN: "up first", unix.EOPNOTSUPP: "must be in mesh mode",
	} {
		c, _ := connect(t, refusing(errno))
		if err := c.JoinMesh(3, Network{Name: "roofs", FrequencyMHz: 2437}); !errors.Is(err, errno) || !strings.Contains(err.Error(), hint) {
			t.Errorf("got %v, want %v with %q", err, errno, hint)
		}
	}
}
