package main

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/quotagate/quotagate/internal/demo"
	"github.com/quotagate/quotagate/internal/meter"
)

// welcome returns what the demo prints once it runs. Each indented command can be pasted as it is.
func welcome(ports demoPorts, secrets *demoSecrets, key demoKey, place string) string {
	var text strings.Builder
	say := func(format string, args ...any) { fmt.Fprintf(&text, format+"\n", args...) }

	say("\nquotagate is running on loopback, with stand-in backends. Keys and usage are in %s.\n", place)
	say("  API key        %s", key.Secret)
	say("  OAuth token    %s", secrets.Token)
	say("  Console        http://%s/", loopback(ports.console))
	say("  Console token  %s", secrets.ConsoleToken)

	for i, api := range demoAPIs {
		say("\n%s: post a message, and read it back", api.title)
		for _, method := range []string{http.MethodPost, http.MethodGet} {
			say("  %s", curlLine(ports.apis[i], api.keyHeader+" "+key.Secret, messageSample(api.name, method)))
		}
	}
	say("\nWith the OAuth token: who am I, and what is left of my allowance")
	for _, path := range []string{"/v1/me", "/v1/usage"} {
		say("  %s", curlLine(ports.apis[0], "Authorization: Bearer "+secrets.Token, demo.Sample{Path: path}))
	}

	address := ""
	if ports.admin != defaultAdminPort || os.Getenv("CADDY_ADMIN") != "" {
		address = " --address " + loopback(ports.admin)
	}
	say("\nManage it, from another terminal")
	for _, command := range []string{
		"usage --account " + meter.AccountOf(demoUser, demoOrganization),
		"keys create --user bob --scopes rooms:read",
		"keys list",
	} {
		say("  %s %s%s", shellWord(os.Args[0]), command, address)
	}
	say("\nCtrl-C stops it.")
	return text.String()
}

// messageSample returns an API's first sample call on messages with a method.
func messageSample(api, method string) demo.Sample {
	samples := demo.Samples()
	return samples[slices.IndexFunc(samples, func(s demo.Sample) bool {
		return s.API == api && s.Method == method && strings.Contains(s.Path, "/messages")
	})]
}

// curlLine makes a GET, or a POST if the sample has a body.
func curlLine(port int, credential string, sample demo.Sample) string {
	words := []string{"curl", "-i", "http://" + loopback(port) + sample.Path, "-H", credential}
	if sample.ContentType == "application/json" {
		words = append(words, "-H", "Content-Type: "+sample.ContentType)
	}
	if sample.Body != "" {
		words = append(words, "-d", sample.Body)
	}
	for i, word := range words {
		words[i] = shellWord(word)
	}
	return strings.Join(words, " ")
}

func shellWord(word string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./:"
	if strings.Trim(word, plain) == "" {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
