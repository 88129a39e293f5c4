package daemon

import (
	"net/netip"
	"testing"

	"github.com/meshrank/meshrank/internal/config"
	"github.com/meshrank/meshrank/internal/router"
	"github.com/meshrank/meshrank/routes"
)

func TestTypeDetection(t *testing.T) {
	cases := []struct {
		link  routes.Link
		want  router.LinkType
		radio int
	}{
		{routes.Link{Index: 1, Name: "wlan0", Kind: "device", Master: 3}, router.Wireless, 1},
		{routes.Link{Index: 2, Name: "wlan0.5", Kind: "vlan", Parent: 1}, router.Wireless, 1},
		{routes.Link{Index: 3, Name: "br-air", Kind: "bridge"}, router.Wireless, 0},
		{routes.Link{Index: 4, Name: "br-lan", Kind: "bridge"}, router.Wired, 0},
		{routes.Link{Index: 5, Name: "eth0", Kind: "device", Master: 4}, router.Wired, 0},
		{routes.Link{Index: 6, Name: "bat0", Kind: "batadv"}, router.Wireless, 0},
		{routes.Link{Index: 7, Name: "wg0", Kind: "wireguard"}, router.Tunnel, 0},
		{routes.Link{Index: 8, Name: "ppp0", Kind: "device", PointToPoint: true}, router.Tunnel, 0},
	}
	var links []routes.Link
	for _, c := range cases {
		links = append(links, c.link)
	}
	isRadio := func(l routes.Link) bool { return l.Name == "wlan0" }
	for _, c := range cases {
		p := makePlan(c.link, &config.Interface{Type: config.Auto}, links, isRadio, netip.Addr{})
		if p.linkType != c.want || p.radio != c.radio || p.splitHorizon() {
			t.Errorf("%s: type %s, radio %d, split horizon %t", c.link.Name, p.linkType, p.radio, p.splitHorizon())
		}
	}
	if p := makePlan(links[4], &config.Interface{Type: router.Wired}, links, isRadio, netip.Addr{}); !p.splitHorizon() {
		t.Error("no split horizon on an interface that is declared wired")
	}
}

func TestLinkLocalAddressIsKept(t *testing.T) {
	link := routes.Link{Up: true, Carrier: true}
	for _, a := range []string{"fd00::1/64", "fe80::2/64", "fe80::3/64", "fe80::1/64"} {
		link.Addresses = append(link.Addresses, routes.Address{Prefix: netip.MustParsePrefix(a)})
	}
	for current, want := range map[string]string{"fe80::3": "fe80::3", "fe80::9": "fe80::1"} {
		p := makePlan(link, &config.Interface{}, nil, func(routes.Link) bool { return false }, netip.MustParseAddr(current))
		if p.address.String() != want {
			t.Errorf("after %s came %v, want %s", current, p.address, want)
		}
	}
}
