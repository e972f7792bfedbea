package releasecmd

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

const (
	answerWithin = time.Minute
	maxListBytes = 256 << 20
	pullExample  = "  ringfence pull release ID cohort/ --from https://data.example --key 'ringfence-release+1a2b3c4d+AQ...'"
	tableExample = "  ringfence pull table studies studies.parquet"
)

var (
	errFrom  = fault.New("bad_address", "--from is not an http or https address", "give the catalog's, or with --bucket that of the Ring 3 bucket")
	errFetch = fault.New("fetch_failed", "the server did not give the file",
		"check the address, and the id with 'ringfence pull list'; a summary is unsigned, and is downloaded from the catalog page")
	errCAFile       = fault.New("ca_file", "--ca-file holds no certificate", "give the PEM file of the catalog's authority")
	errOtherRelease = fault.New("wrong_release", "the server gave another release than the one asked for", "do not use this server, and tell the publisher")
	errTableName    = fault.New("unknown_table", "the tables are studies, series, subjects and findings", "")
)

// Pull returns the command and those below it.
func Pull() *cobra.Command {
	command := &cobra.Command{Use: "pull", Short: "Fetch a public release, or a feature table or the series of Ring 2", Example: pullExample + "\n" + tableExample}
	command.AddCommand(pullList(), pullRelease(), pullTable(), pullSeries())
	return command
}

// A site is a public catalog or bucket.
type site struct{ address, caFile string }

func siteFlags(command *cobra.Command) *site {
	s := &site{}
	command.Flags().StringVar(&s.address, "from", "", "the catalog's `address` (required)")
	command.Flags().StringVar(&s.caFile, "ca-file", "", "trust the authority in this `file`, in place of the system's")
	cli.Require(command, "from")
	return s
}

// get follows no redirect and uses no proxy, so it contacts only the address that was given.
func (s *site) get(command *cobra.Command, path ...string) (io.ReadCloser, error) {
	address, err := url.Parse(s.address)
	if err != nil || address.Scheme != "http" && address.Scheme != "https" {
		return nil, cli.Usage(errFrom)
	}
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	if s.caFile != "" {
		authority, err := os.ReadFile(s.caFile)
		if secure.RootCAs = x509.NewCertPool(); err != nil || !secure.RootCAs.AppendCertsFromPEM(authority) {
			return nil, errCAFile.About(s.caFile).Because(err)
		}
	}
	request, err := http.NewRequestWithContext(command.Context(), http.MethodGet, address.JoinPath(path...).String(), nil)
	if err != nil {
		return nil, cli.Usage(errFrom)
	}
	client := http.Client{
		Transport:     &http.Transport{TLSClientConfig: secure, ResponseHeaderTimeout: answerWithin, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, errFetch.Because(err)
	}
	if response.StatusCode != http.StatusOK {
		return nil, errFetch.With("HTTP status", int64(response.StatusCode)).Because(response.Body.Close())
	}
	return response.Body, nil
}

func pullList() *cobra.Command {
	command := &cobra.Command{
		Use: "list --from ADDRESS", Short: "List a catalog's releases", Args: cobra.NoArgs, Example: "  ringfence pull list --from https://data.example",
	}
	from := siteFlags(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		body, err := from.get(command, "releases.json")
		if err != nil {
			return err
		}
		defer body.Close()
		var listed []bundle.Package
		if err := json.NewDecoder(io.LimitReader(body, maxListBytes)).Decode(&listed); err != nil {
			return errFetch.Because(err)
		}
		rows := [][]string{{"ID", "CREATED", "KIND", "K", "ROWS", "TITLE"}}
		for _, p := range listed {
			rows = append(rows, []string{p.ID.String(), cmp.Or(p.Created, "-"), p.Ringfence.Kind, strconv.Itoa(p.Ringfence.K), strconv.Itoa(p.Ringfence.Rows), p.Title})
		}
		return printRows(command, rows)
	}
	return command
}

func pullRelease() *cobra.Command {
	command := &cobra.Command{
		Use: "release ID FOLDER --from ADDRESS --key KEY", Short: "Fetch a release, and keep it only if it is as it was signed",
		Args: cobra.ExactArgs(2), Example: pullExample,
	}
	from, key := siteFlags(command), keyFlag(command)
	isBucket := command.Flags().Bool("bucket", false, "--from is a Ring 3 bucket that anyone may read, and not a catalog")
	command.RunE = func(command *cobra.Command, args []string) error {
		id, err := apicommand.ParseID(args[0])
		if err = cmp.Or(err, checkFolder(args[1])); err != nil {
			return err
		}
		files, described, err := fetch(*key, func(name string, object rings.ID) (io.ReadCloser, error) {
			if *isBucket {
				return from.get(command, cmp.Or(object, id).String())
			}
			return from.get(command, "releases", id.String(), name)
		})
		if err != nil {
			return err
		}
		if described.ID != id {
			return errOtherRelease
		}
		if err = writeFolder(args[1], files); err == nil {
			printVerified(command, described)
		}
		return err
	}
	return command
}

// fetch reads a release through get, which has no object for the descriptor. It reads no data before the
// signature is checked, and no more than was signed.
func fetch(key string, get func(name string, object rings.ID) (io.ReadCloser, error)) (files bundle.Files, p bundle.Package, err error) {
	files = bundle.Files{}
	read := func(name string, most int64) error {
		body, err := get(name, p.Object(name))
		if err != nil {
			return err
		}
		defer body.Close()
		if files[name], err = readUpTo(body, most); errors.Is(err, spreadsheet.ErrTooLarge) {
			return bundle.ErrAltered.About(name)
		}
		return err
	}
	if err := read(bundle.Descriptor, bundle.MaxDescriptorBytes); err != nil {
		return nil, p, err
	}
	if p, err = bundle.Parse(files[bundle.Descriptor]); err != nil {
		return nil, p, err
	}
	if err := read(bundle.Signature, bundle.MaxDescriptorBytes); err != nil {
		return nil, p, err
	}
	if p, err = bundle.Open(files, key); err != nil {
		return nil, p, err
	}
	for _, resource := range p.Resources {
		if err := read(resource.Path, resource.Bytes); err != nil {
			return nil, p, err
		}
	}
	return files, p, p.Match(files)
}

func pullTable() *cobra.Command {
	command, workstation := apicommand.Group("table studies|series|subjects|findings OUT",
		"Fetch a feature table of Ring 2, as Parquet, or as OUT's name says: .csv or .xlsx", tableExample)
	command.Args = cobra.ExactArgs(2)
	command.RunE = func(command *cobra.Command, args []string) error {
		if featuretable.Named[args[0]] == 0 {
			return cli.Usage(errTableName)
		}
		if err := checkOutput(args[1]); err != nil {
			return err
		}
		path := "/v1/tables/" + args[0]
		if strings.EqualFold(filepath.Ext(args[1]), ".csv") {
			path += "?format=csv"
		}
		var file bytes.Buffer
		if err := workstation.Call(command, http.MethodGet, path, nil, &file); err != nil {
			return err
		}
		if strings.EqualFold(filepath.Ext(args[1]), ".xlsx") {
			return writeWorkbook(args[1], file.Bytes())
		}
		return writeFile(args[1], file.Bytes())
	}
	return command
}
