// Package dicomwebapi is the routes of DICOMweb: QIDO-RS, WADO-RS and STOW-RS.
package dicomwebapi

import (
	"cmp"
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/privacy"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/serving/dicomweb"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

const (
	dicomwebRoot  = "/v1/dicomweb"
	multipartType = "multipart/related"

	studyPath    = "/studies/{study}"
	seriesPath   = studyPath + "/series/{series}"
	instancePath = seriesPath + "/instances/{instance}"
)

// A webRequest is one DICOMweb request. Its URL holds UIDs, as the standard demands, and is never logged.
type webRequest struct {
	*Routes
	w     http.ResponseWriter
	r     *http.Request
	ctx   context.Context
	root  string
	parts *dicomweb.Parts
}

// Routes is what they need.
type Routes struct {
	*route.Kit
	Intake  *intake.Intake
	Library *studies.Library
	Privacy *privacy.Office
	// Receive takes in a file from the caller.
	Receive func(context.Context, intake.Delivery) (intake.Received, error)
	// ServesViewer says that the workstation serves OHIF, so a browser is given frames and binary values.
	ServesViewer bool

	recents recents
}

// IsOfOneInstance reports whether a route reads one instance or a part of it, which a viewer does for every image.
func IsOfOneInstance(operation *huma.Operation) bool {
	return operation.Method == http.MethodGet && strings.HasPrefix(operation.Path, dicomwebRoot+instancePath)
}

// Add adds them to the API.
func (s *Routes) Add(operations huma.API) {
	add := func(method, path, id, summary, gives string, serve func(*webRequest) error) {
		operation := route.For(method, dicomwebRoot+path, "dicomweb-"+id, summary, route.Custodians)
		if operation.MaxBodyBytes = intake.MaxReceived; method == http.MethodPost {
			operation = route.Ingesting(operation)
		}
		operation.Responses = map[string]*huma.Response{"200": {Description: "As DICOM PS3.18 has it.", Content: map[string]*huma.MediaType{gives: {}}}}
		for _, name := range regexp.MustCompile(`\{(\w+)`).FindAllStringSubmatch(path, -1) {
			operation.Parameters = append(operation.Parameters, &huma.Param{Name: name[1], In: "path", Required: true, Schema: &huma.Schema{Type: huma.TypeString}})
		}
		operations.OpenAPI().AddOperation(&operation)
		// Past huma's own parsing, since any attribute may be a parameter and bodies are streams.
		operations.Adapter().Handle(&operation, operations.Middlewares().Handler(func(request huma.Context) {
			r, w := humago.Unwrap(request)
			web := &webRequest{s, w, r, r.Context(), "https://" + r.Host + dicomwebRoot, dicomweb.NewParts(w)}
			web.finish(serve(web))
		}))
	}
	for id, path := range map[string]string{
		"studies": "/studies", "series": "/series", "instances": "/instances",
		"study-series": studyPath + "/series", "study-instances": studyPath + "/instances", "series-instances": seriesPath + "/instances",
	} {
		add(http.MethodGet, path, "find-"+id, "Search (QIDO-RS)", dicomweb.JSONType, (*webRequest).search)
	}
	for id, path := range map[string]string{"study": studyPath, "series": seriesPath, "instance": instancePath} {
		add(http.MethodGet, path, "get-"+id, "Retrieve files (WADO-RS)", multipartType, (*webRequest).retrieve)
		add(http.MethodGet, path+"/metadata", "describe-"+id, "Retrieve attributes (WADO-RS)", dicomweb.JSONType, (*webRequest).metadata)
	}
	add(http.MethodGet, instancePath+"/frames/{frames}", "get-frames", "Retrieve frames (WADO-RS)", multipartType, (*webRequest).frames)
	add(http.MethodGet, instancePath+"/bulk/{element}", "get-bulk", "Retrieve a binary value (WADO-RS)", multipartType, (*webRequest).bulk)
	for id, path := range map[string]string{"study": studyPath, "series": seriesPath, "instance": instancePath, "frames": instancePath + "/frames/{frames}"} {
		add(http.MethodGet, path+"/rendered", "render-"+id, "Retrieve pictures, as the viewer shows them (WADO-RS)", dicomweb.JPEGType, (*webRequest).rendered)
		add(http.MethodGet, path+"/thumbnail", "thumbnail-"+id, "Retrieve one small picture (WADO-RS)", dicomweb.JPEGType, (*webRequest).rendered)
	}
	add(http.MethodPost, "/studies", "store", "Store instances (STOW-RS)", dicomweb.JSONType, (*webRequest).store)
	add(http.MethodPost, studyPath, "store-study", "Store instances of one study (STOW-RS)", dicomweb.JSONType, (*webRequest).store)
}

func (q *webRequest) finish(err error) {
	if q.parts.Started() && err == nil {
		err = q.parts.Close()
	}
	switch {
	case err == nil:
	case q.parts.Started():
		q.Log.Warn("a DICOMweb answer was not sent to its end", safelog.Err(err))
		panic(http.ErrAbortHandler) // so that the client cannot take a part for the whole
	default:
		q.Refuse(q.w, q.r, err)
	}
}

func (q *webRequest) sendJSON(status int, value any) error {
	q.w.Header().Set("Content-Type", dicomweb.JSONType)
	q.w.WriteHeader(status)
	_ = json.NewEncoder(q.w).Encode(value) // a client that has gone needs no answer
	return nil
}

// studies yields the DICOM studies that the caller may see: those with this UID, or without one all.
func (q *webRequest) studies(uid string) iter.Seq2[wire.WorklistItem, error] {
	filter := route.Principal(q.ctx).Filter()
	if uid != "" {
		filter.Lookup = studies.StudyLookup(q.Privacy.Consent.Patients.Index, uid)
	}
	return func(yield func(wire.WorklistItem, error) bool) {
		for item, err := range q.Library.Studies(q.ctx, filter) {
			if (err != nil || item.UID != "") && !yield(item, err) {
				return
			}
		}
	}
}

// named returns a study with only the series and instances that the path names.
func (q *webRequest) named(id rings.ID) (wire.Study, error) {
	study, err := q.Library.Study(q.ctx, id)
	other := func(name, uid string) bool {
		return uid == "" || q.r.PathValue(name) != "" && q.r.PathValue(name) != uid
	}
	study.Series = slices.DeleteFunc(study.Series, func(series wire.Series) bool { return other("series", series.UID) })
	for i, series := range study.Series {
		study.Series[i].Instances = slices.DeleteFunc(series.Instances, func(instance wire.StudyInstance) bool { return other("instance", instance.UID) })
	}
	return study, err
}

func (q *webRequest) search() error {
	query, err := dicomweb.ParseQuery(q.r.URL.RawQuery)
	if err != nil {
		return err
	}
	level, results, skip := path.Base(q.r.URL.Path), []dicomweb.Object{}, query.Offset
	var ignores bool
	for item, err := range q.studies(cmp.Or(q.r.PathValue("study"), query.Exact(tag.StudyInstanceUID))) {
		if err != nil {
			return err
		}
		if len(results) == query.Limit {
			break
		}
		if !query.Matches(dicomweb.StudyResult(q.root, item)) {
			continue
		}
		if level == "studies" && skip > 0 {
			skip--
			continue
		}
		study, err := q.named(item.ID)
		if err != nil {
			return err
		}
		found := slices.DeleteFunc(q.results(level, study), func(result *dicom.DataSet) bool { return !query.Matches(result) })
		found, skip = found[min(skip, len(found)):], max(0, skip-len(found))
		for _, result := range found[:min(len(found), query.Limit-len(results))] {
			object, err := dicomweb.Encode(result, "")
			if err = cmp.Or(err, q.SeeListed(q.ctx, item.Patient.ID)); err != nil {
				return err
			}
			results, ignores = append(results, object), ignores || query.Ignores(result)
		}
	}
	if ignores || query.Fuzzy {
		q.w.Header().Set("Warning", `299 ringfence "Only the attributes in the results were matched, and literally."`)
	}
	return q.sendJSON(http.StatusOK, results)
}

func (q *webRequest) results(level string, study wire.Study) (results []*dicom.DataSet) {
	if level == "studies" {
		return append(results, dicomweb.WithCounts(dicomweb.StudyResult(q.root, study.WorklistItem), study))
	}
	for _, series := range study.Series {
		if level == "series" {
			results = append(results, dicomweb.SeriesResult(q.root, study, series))
			continue
		}
		for _, instance := range series.Instances {
			results = append(results, dicomweb.InstanceResult(q.root, study, series, instance))
		}
	}
	return results
}
