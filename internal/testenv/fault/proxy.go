package fault

import (
	"context"
	"strings"

	"github.com/Shopify/toxiproxy/v2"
	"github.com/rs/zerolog"

	"github.com/quotagate/quotagate/internal/testenv"
)

// Proxy is a toxiproxy in front of one Redis.
type Proxy struct {
	// URL is what `store redis` takes to go through the proxy.
	URL string

	t     testenv.T
	proxy *toxiproxy.Proxy
}

// NewProxy starts a proxy that passes everything on.
func NewProxy(t testenv.T, node *testenv.Node) *Proxy {
	t.Helper()
	addr := testenv.FreeAddr(t)
	server := toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop())
	p := &Proxy{URL: "redis://" + addr + "/0", t: t, proxy: toxiproxy.NewProxy(server, "redis", addr, node.Addr)}
	p.Mend()
	t.Cleanup(p.Cut)
	return p
}

// DropReplies lets commands reach Redis, and throws its replies away.
func (p *Proxy) DropReplies() {
	p.t.Helper()
	toxic := `{"type": "timeout", "stream": "downstream", "attributes": {"timeout": 0}}`
	if _, err := p.proxy.Toxics.AddToxicJson(strings.NewReader(toxic)); err != nil {
		p.t.Fatalf("drop replies: %v", err)
	}
}

// Cut closes all connections and refuses new ones.
func (p *Proxy) Cut() { p.proxy.Stop() }

// Mend ends DropReplies, which closes the connections that it affected, and Cut.
func (p *Proxy) Mend() {
	p.t.Helper()
	p.proxy.Toxics.ResetToxics(context.Background())
	if p.proxy.Enabled {
		return
	}
	if err := p.proxy.Start(); err != nil {
		p.t.Fatalf("start the proxy: %v", err)
	}
}
