package plan

import "github.com/quotagate/quotagate/internal/meter"

// Payer is a caller with the names of its counters.
type Payer struct {
	meter.Caller
	Account    string
	Ledger     string
	credential string
	actor      string
}

// NewPayer prepares a caller.
func NewPayer(c *meter.Caller) Payer {
	packed := Pack(c)
	p := packed.Unpack()
	p.Caller = *c
	return p
}

// PackedPayer is a payer's texts as parts of one string. With many callers cached, each further pointer is work
// for the garbage collector.
type PackedPayer struct {
	// text is the ledger, the credential, and the name of the actor's counter.
	text string
	// These are lengths.
	ledger, account, organization, credential, key, actor, client int32
}

// Pack keeps all of a caller but its scopes, APIs and cap.
func Pack(c *meter.Caller) PackedPayer {
	account, credential := c.Account(), c.Credential()
	ledger := meter.Ledger(account, c.Test)
	return PackedPayer{
		text:   ledger + credential + c.Actor + meter.Separator + c.Client + meter.Separator + c.User,
		ledger: length(ledger), account: length(account), organization: length(c.Organization),
		credential: length(credential), key: length(c.Key), actor: length(c.Actor), client: length(c.Client),
	}
}

// Unpack undoes Pack, without allocating.
func (k *PackedPayer) Unpack() (p Payer) {
	p.Ledger, p.credential, p.actor = k.text[:k.ledger], k.text[k.ledger:][:k.credential], k.text[k.ledger+k.credential:]
	p.Account, p.Organization, p.Test = tail(p.Ledger, k.account), tail(p.Ledger, k.organization), k.ledger > k.account
	p.Key, p.Actor = tail(p.credential, k.key), p.actor[:k.actor]
	rest := p.actor[k.actor+length(meter.Separator):]
	p.Client, p.User = rest[:k.client], rest[k.client+length(meter.Separator):]
	return p
}

func length(text string) int32 { return int32(len(text)) }

func tail(text string, n int32) string { return text[length(text)-n:] }
