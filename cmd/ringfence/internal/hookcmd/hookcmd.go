// Package hookcmd is the command "ringfence webhook".
package hookcmd

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/wire"
)

// Command returns the command and those below it.
func Command() *cobra.Command {
	g := apicommand.NewCommands("webhook", "Have events posted to another system", "  ringfence webhook add https://ehr.example/hook --type consent.changed")
	path := func(c apicommand.Call, rest string) string { return "/v1/webhooks/" + c.IDs[0].String() + rest }
	issue := func(c apicommand.Call, path string, request any) error {
		var hook wire.Webhook
		err := c.Do(http.MethodPost, path, request, &hook)
		return c.Say(err, "webhook  %s\nsecret   %s", hook.ID, hook.Secret)
	}
	var order wire.WebhookOrder
	flags := g.Add("add URL", "Subscribe an address, and print its secret", 0, func(c apicommand.Call) error {
		order.URL = c.Words[0]
		return issue(c, "/v1/webhooks", order)
	}).Flags()
	flags.StringSliceVar(&order.Types, "type", nil, "the types to send (default all)")
	flags.Var(apicommand.TextFlag{TextUnmarshaler: &order.Product}, "product", "send only the events of the product with this `id`, and those about patients")
	g.Add("rotate ID", "Print a new secret; the old one signs too for a day", 1, func(c apicommand.Call) error { return issue(c, path(c, "/secret"), nil) })
	g.Add("remove ID", "End a webhook", 1, func(c apicommand.Call) error {
		return c.Say(c.Do(http.MethodDelete, path(c, ""), nil, nil), "Removed.")
	})
	g.Add("retry ID", "Send the undelivered events again", 1, func(c apicommand.Call) error {
		return c.Say(c.Do(http.MethodPost, path(c, "/retry"), nil, nil), "Queued.")
	})
	g.Add("list", "List the webhooks", 0, func(c apicommand.Call) error {
		var hooks []wire.Webhook
		if err := c.Do(http.MethodGet, "/v1/webhooks", nil, &hooks); err != nil {
			return err
		}
		t := c.Table("WEBHOOK", "WAITING", "DEAD", "URL", "TYPES")
		for _, hook := range hooks {
			t.Row(hook.ID, hook.Waiting, hook.Dead, hook.URL, cmp.Or(strings.Join(hook.Types, ","), "all"))
		}
		return t.Flush()
	})
	g.Add("dead-letters ID", "List up to 1,000 events that a webhook did not take", 1, func(c apicommand.Call) error {
		var letters []wire.DeadLetter
		if err := c.Do(http.MethodGet, path(c, "/dead-letters?limit=1000"), nil, &letters); err != nil {
			return err
		}
		t := c.Table("TIME (UTC)", "TYPE", "ABOUT", "ATTEMPTS", "FAILURE", "STATUS")
		for _, letter := range letters {
			t.Row(letter.Event.Time, letter.Event.Type, letter.Event.Resource, letter.Attempts, letter.Failure, letter.Status)
		}
		return t.Flush()
	})
	return g.Command
}
